"""Fault drills: the real controller against misbehaving plants, judged by the plants."""
