"""Simulated plants, and the runs that put the real controller in charge of them."""
