"""Plans, dispatch and market clearing: plain values in, plain values out.

The names in `__all__` plan one site, and are the package's only public ones.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from solver.assets import Battery, Collector, Grid, Orc, Pv, Site, Tank
    from solver.inputs import Inputs
    from solver.milp.cbc import NoSolutionError
    from solver.planning.plan import Plan
    from solver.planning.site_planner import plan_site
    from solver.state import SiteState

__all__ = [
    "Battery",
    "Collector",
    "Grid",
    "Inputs",
    "NoSolutionError",
    "Orc",
    "Plan",
    "Pv",
    "Site",
    "SiteState",
    "Tank",
    "plan_site",
]
_HOMES = ("assets", "inputs", "planning.plan", "milp.cbc", "planning.site_planner")


def __getattr__(name: str) -> object:
    """On first use, so that importing a part of the package does not load CBC."""
    if name not in __all__:
        raise AttributeError(f"module 'solver' has no attribute {name!r}")
    homes = (import_module(f"solver.{home}") for home in _HOMES)
    return next(getattr(home, name) for home in homes if hasattr(home, name))
