"""What can go wrong at a simulated site, from a timeline or from a call."""
