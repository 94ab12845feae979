"""Finds SunSpec devices by reading their registers, and drafts a map for them."""
