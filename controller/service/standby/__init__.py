"""Hosts that share a PostgreSQL store: one leads, and the others stand by to take over."""
