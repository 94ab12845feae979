"""Readings and setpoints as frozen values, screened and on the wire. Power in is positive."""
