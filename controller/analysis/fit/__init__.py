"""Fits an ORC plant's parameters to what it has logged."""
