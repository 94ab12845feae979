"""What to build: the sizes with the least cost a year."""
