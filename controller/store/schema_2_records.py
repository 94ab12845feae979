"""Version 2 of the tables that hold what the controller saw, planned and sent."""

RECORDS = ""
