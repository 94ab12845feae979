"""Simulated sites, served as real endpoints."""
