"""The SQLite store in `state_dir`."""
