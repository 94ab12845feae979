"""The store: SQLite files in `state_dir`, or the PostgreSQL database that `store` names."""
