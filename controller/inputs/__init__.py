"""What users give: the scenario, its series, and the files that they come from."""
