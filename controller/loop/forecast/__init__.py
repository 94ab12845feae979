"""Forecasts from what the loop has seen and what was published. Never from the future."""
