"""A flexible load with a deadline, such as a car, a pump or a milk chiller."""

from solver.assets.load.dispatch import Load
from solver.assets.load.model import LoadState, Presence

__all__ = ["Load", "LoadState", "Presence"]
