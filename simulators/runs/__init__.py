"""The real loop in charge of simulated sites, on a simulated clock."""
