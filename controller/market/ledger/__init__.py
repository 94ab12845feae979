"""What was agreed, what was metered and who owes what, in exact money."""
