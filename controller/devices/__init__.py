"""Readings and setpoints as frozen values. Power into the site's bus is positive."""
