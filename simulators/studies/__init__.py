"""The papers' experiments, on generated data or on a user's files."""
