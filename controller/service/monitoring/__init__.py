"""What operators see of a running controller: its metrics and its live page."""
