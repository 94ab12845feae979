"""An Organic Rankine Cycle unit, which turns heat into electricity."""

from solver.assets.orc.condenser import Condenser
from solver.assets.orc.dispatch import Orc
from solver.assets.orc.model import LONG_AGO, OrcState

__all__ = ["LONG_AGO", "Condenser", "Orc", "OrcState"]
