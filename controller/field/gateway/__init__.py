"""Serves a PLC as an endpoint. Nothing here loads a solver."""
