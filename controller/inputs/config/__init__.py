"""Reads TOML files into checked tables, with errors that name the key and the cure."""
