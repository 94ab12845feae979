"""Each kind of equipment as the controller knows it: its table, reading, checks and labels."""
