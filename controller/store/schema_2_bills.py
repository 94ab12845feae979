"""Version 2 of the tables that bills are made from."""

BILLS = ""
