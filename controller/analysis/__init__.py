"""Questions that are answered from a scenario alone, with perfect foresight, and reports."""
