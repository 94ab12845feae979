"""How an asset joins a site: through the power and heat balances, in the model and the replay."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from solver.inputs import Floats, Inputs
from solver.milp.expression import Expression, Factor
from solver.milp.program import Program
from solver.parameters import Parameters
from solver.schedule import Schedule


class SiteModel(Program):
    """A site's program while its assets add to it. Both balances must come to zero."""

    def __init__(self, inputs: Inputs) -> None:
        super().__init__(inputs.steps)
        self.inputs = inputs
        self.power_kw = Expression(constant=-inputs.demand_kw)
        self.heat_kw = Expression()


class RejectedPlanError(Exception):
    """A schedule breaks the physics or a limit of its site."""


class Replay:
    """A schedule while each asset checks its part and books its flows and costs."""

    def __init__(self, inputs: Inputs, schedule: Schedule) -> None:
        self.inputs = inputs
        self.schedule = schedule
        self.power_kw = -inputs.demand_kw
        self.heat_kw = np.zeros(inputs.steps)
        self.grid_cost = 0.0
        self.running_cost = 0.0
        self.penalty = 0.0
        self.end_value = 0.0
        self.peer_saving = 0.0
        self.flags: list[str] = []

    def energy(self, power_kw: Floats) -> float:
        """The sum over the steps of a rate times each step's hours."""
        return float(self.inputs.hours @ power_kw)

    def within(self, what: str, values: Floats, lower: Factor, upper: Factor) -> None:
        slack = 1e-5 * (1 + np.abs(values))
        self.always(
            f"{what} within its limits", (values + slack >= lower) & (values - slack <= upper)
        )

    def same(self, what: str, values: Floats, expected: Factor) -> None:
        self.always(what, np.abs(values - expected) <= 1e-5 * (1 + np.abs(expected)))

    def never_both(self, what: str, first: Floats, second: Floats) -> None:
        self.always(f"{what} apart", np.minimum(first, second) <= 1e-5)

    def always(self, what: str, holds: np.ndarray) -> None:
        if not holds.all():
            raise RejectedPlanError(f"step {int(holds.argmin())} does not keep {what}")


class Asset(Parameters):
    columns: ClassVar[tuple[str, ...]]
    """The columns of the schedule that this asset decides."""

    @abstractmethod
    def constrain(self, model: SiteModel) -> None:
        """Add the asset's variables, constraints and costs, and join the balances."""

    @abstractmethod
    def replay(self, replay: Replay) -> None:
        """Check the asset's part of a schedule without the solver, and join the balances."""
