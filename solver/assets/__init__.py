"""The assets of a site. Each keeps its parameters, its constraints and its replay together."""

from solver.assets.battery import Battery
from solver.assets.collector import Collector
from solver.assets.grid import Grid
from solver.assets.orc import Orc
from solver.assets.pv import Pv
from solver.assets.site import Site
from solver.assets.tank import Tank

__all__ = ["Battery", "Collector", "Grid", "Orc", "Pv", "Site", "Tank"]
