"""Decisions under uncertainty: information gaps, and plans that are made for many futures."""
