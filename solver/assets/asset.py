"""How an asset joins a site: through the balances of its buses, in the model and the replay."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from solver.inputs import Floats, Inputs
from solver.milp.expression import Expression, Factor
from solver.milp.program import Program
from solver.parameters import Parameters
from solver.schedule import Schedule


class Penalty:
    """The price of unserved demand. Assets raise it, so that shedding never beats using them."""

    def __init__(self, inputs: Inputs) -> None:
        self.per_kwh = inputs.unserved_per_kwh
        self.tank_per_kwh = 0.0
        """The end value of the heat that an ORC would take."""
        for prices in (inputs.heat_buy_per_kwh, inputs.heat_sell_per_kwh):
            if prices is not None:
                self.outweigh(float(prices.max()))

    def outweigh(self, per_kwh: float | None, efficiency: float = 1.0) -> None:
        """A kWh of this cost or end value could serve `efficiency` kWh of demand."""
        self.per_kwh = max(self.per_kwh, 2 * (per_kwh or 0.0) / efficiency)


class SiteModel(Program):
    """A site's program while its assets add to it. Each bus must come to zero."""

    def __init__(self, inputs: Inputs, *, cyclic: bool = False) -> None:
        super().__init__(inputs.steps, cyclic=cyclic)
        self.inputs = inputs
        self.unserved = Penalty(inputs)
        self.power_kw = Expression(constant=-inputs.demand_kw)
        self.solar_kw = Expression()
        """Heat from the collectors and the tank."""
        self.heat_kw = Expression()
        """Heat at the temperature of the site's heat demand."""
        self.rejected_kw = Expression()
        """What the ORC's condenser gives off."""
        self.may_go_short_kw: Floats = np.maximum(inputs.demand_kw, 0)


class RejectedPlanError(Exception):
    """A schedule breaks the physics or a limit of its site."""


class Replay:
    """A schedule while each asset checks its part and books its flows and costs."""

    def __init__(self, inputs: Inputs, schedule: Schedule) -> None:
        self.inputs = inputs
        self.schedule = schedule
        self.unserved = Penalty(inputs)
        self.power_kw = -inputs.demand_kw
        self.solar_kw, self.heat_kw, self.rejected_kw = np.zeros((3, inputs.steps))
        self.may_go_short_kw: Floats = np.maximum(inputs.demand_kw, 0)
        self.grid_cost = 0.0
        self.running_cost = 0.0
        self.penalty = 0.0
        self.end_value = 0.0
        self.discounts = 0.0
        """What the solver takes off besides: the saving from peers, and nudges between equals."""
        self.flags: list[str] = []

    def energy(self, power_kw: Floats) -> float:
        """The sum over the steps of a rate times each step's hours."""
        return float(self.inputs.hours @ power_kw)

    def go_short(self, short_kw: Floats, what: str) -> None:
        if (short_kwh := self.energy(short_kw)) > 0:
            self.penalty += self.unserved.per_kwh * short_kwh
            self.flags += [f"{short_kwh:.4g} kWh of {what}"] * (short_kwh > 1e-6)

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

    def raise_penalty(self, penalty: Penalty) -> None:
        """Make unserved demand dearer than serving it from this asset."""

    @abstractmethod
    def constrain(self, model: SiteModel) -> None:
        """Add the asset's variables, constraints and costs, and join the balances."""

    @abstractmethod
    def replay(self, replay: Replay) -> None:
        """Check the asset's part of a schedule without the solver, and join the balances."""
