"""How an asset joins a site: through the balances of its buses, in the model and the replay."""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar, NamedTuple, Self, TypeAlias

import numpy as np
from pydantic import Field, field_validator

from solver.inputs import Commodity, Floats, Inputs, qualified
from solver.milp.expression import Expression, Factor, Variable
from solver.milp.program import Program
from solver.parameters import Parameters, Signed
from solver.schedule import COLUMNS, Schedule
from solver.state import SiteState, UnitState

Range: TypeAlias = tuple[float, float]

KINDS: dict[str, type["Asset"]] = {}
"""Each subclass of `Asset` that sets `kind`."""


class Penalty:
    """The price of unserved demand. Assets raise it, so that shedding never beats using them."""

    def __init__(self, inputs: Inputs) -> None:
        self.per_kwh = inputs.unserved_per_kwh
        self.inputs, self.power_factor = inputs, 1.0
        """Unserved electric demand costs that many times more."""
        self.solar_per_kwh = 0.0
        """The end value of the heat in the solar loop."""
        for prices in (inputs.heat_buy_per_kwh, inputs.heat_sell_per_kwh):
            if prices is not None:
                self.outweigh(float(prices.max()))

    def outweigh(self, per_kwh: float | None, efficiency: float = 1.0) -> None:
        """A kWh of this cost or end value could serve `efficiency` kWh of demand."""
        self.per_kwh = max(self.per_kwh, 2 * (per_kwh or 0.0) / efficiency)


class Worth:
    """What a kWh on each bus is taken to be worth after the last step."""

    def __init__(self, inputs: Inputs) -> None:
        self.power, self.heat = (inputs.resting_per_kwh(commodity) for commodity in Commodity)
        self.inputs, self.solar = inputs, 0.0
        self.has_heat_bus = inputs.heat_demand_kw is not None


class SiteModel(Program):
    """A site's program while its assets add to it. Each bus must come to zero."""

    def __init__(self, inputs: Inputs, *, cyclic: bool = False) -> None:
        first_step = int(inputs.start_s // max(round(3600 * inputs.hours.item(-1)), 1))
        super().__init__(inputs.steps, cyclic=cyclic, first_step=first_step)
        self.inputs = inputs
        self.unserved = Penalty(inputs)
        self.power_kw = Expression(constant=-inputs.demand_kw)
        self.solar_kw = Expression()
        """Heat in the solar loop, from the collectors and the tank."""
        self.heat_kw = Expression()
        """Heat at the temperature of the site's heat demand."""
        self.rejected_kw = Expression()
        """What condensers give off."""
        self.recoverable_kw: dict[str, Expression] = {}
        """By unit, the part of that which can go to the heat bus."""
        self.flows_of = defaultdict[str, list[tuple[Variable, Variable]]](list)
        """By kind, what the units so far take and give, for a rule that ties them together."""
        self.may_go_short_kw: Floats = np.maximum(inputs.demand_kw, 0)
        self.units: Sequence[Asset] = ()
        self.built: dict[str, Variable] = {}
        """By unit whose size is being chosen, the share of its largest size that is built."""

    def power_of(self, unit: "Asset") -> Expression:
        """Into its bus."""
        given, taken = (self.variables.get(unit.key(each), Expression()) for each in unit.flows)
        return given - taken


class RejectedPlanError(Exception):
    """A schedule breaks the physics or a limit of its site."""


class Replay:
    """A schedule while each asset checks its part and books its flows and costs."""

    def __init__(self, inputs: Inputs, schedule: Schedule) -> None:
        self.inputs = inputs
        self.schedule = schedule
        self.units: Sequence[Asset] = ()
        self.unserved = Penalty(inputs)
        self.power_kw = -inputs.demand_kw
        self.solar_kw, self.heat_kw, self.rejected_kw = np.zeros((3, inputs.steps))
        self.recoverable_kw: dict[str, Floats] = {}
        self.solar_scale_kw: Floats = np.zeros(inputs.steps)
        self.heat_scale_kw = self.solar_scale_kw
        """How much passes each of the two buses, which sets how closely it must balance."""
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
        return float(self.inputs.hours.dot(power_kw))

    def go_short(self, short_kw: Floats, what: str, factor: float = 1.0) -> None:
        if (short_kwh := self.energy(short_kw)) > 0:
            self.penalty += factor * self.unserved.per_kwh * short_kwh
            self.flags += [f"{short_kwh:.4g} kWh of {what}"] * (short_kwh > 1e-6)

    def within(self, what: str, values: Floats, lower: Factor, upper: Factor) -> None:
        if not _all((values >= lower) & (values <= upper)):  # Most need no slack.
            slack = 1e-5 * (1 + np.abs(values))
            inside = (values + slack >= lower) & (values - slack <= upper)
            self.always(f"{what} within its limits", inside)

    def same(self, what: str, values: Floats, expected: Factor) -> None:
        if not _all((off := np.abs(values - expected)) <= 1e-5):
            self.always(what, off <= 1e-5 * (1 + np.abs(expected)))

    def never_both(self, what: str, first: Floats, second: Floats) -> None:
        self.always(f"{what} apart", np.minimum(first, second) <= 1e-5)

    def always(self, what: str, holds: np.ndarray) -> None:
        if not _all(holds):
            raise RejectedPlanError(f"step {int(holds.argmin())} does not keep {what}")


def _all(holds: np.ndarray) -> bool:
    """A quarter of the time of `holds.all()`, on a horizon's length."""
    return bool(np.count_nonzero(holds) == holds.size)


class Named(Parameters):
    """One of a site's units, or its table in a scenario."""

    kind: ClassVar[str]
    several: ClassVar[bool] = False
    """Whether a site can have more than one, and so whether they take names."""

    name: str = Field(default="", exclude=True)
    """Tells several of a kind apart. Default: the kind."""

    @field_validator("name")
    @classmethod
    def _tells_it_apart(cls, name: str) -> str:
        if name and not cls.several:
            raise ValueError(f"a site has only one {cls.kind}, so it takes none; leave it out")
        return "" if name == cls.kind else name

    @property
    def unit(self) -> str:
        """What it goes by: its name, or else its kind."""
        return self.name or self.kind

    def key(self, name: str) -> str:
        """Of one of its columns or series."""
        return qualified(self.name, name) if self.name else name


class Sizable(NamedTuple):
    key: str
    """The parameter that is its size. The scenario's value is the most that may be built."""
    unit: str
    is_optional: bool = True
    """False if demand needs it, so that even "building nothing" includes it."""


class Asset(Named):
    """A unit in the site's model. A kind needs only `kind`, `columns` and the abstract methods."""

    order: ClassVar[int] = 50
    """Units join the model from the lowest, so each can use the variables of those before it."""
    noun: ClassVar[str] = ""
    columns: ClassVar[tuple[str, ...]]
    """Those of the schedule that it decides. One ending in `_on` says whether the first runs."""
    flows: ClassVar[tuple[str, str]] = ("", "")
    """The columns of what it gives to its bus, and of what it takes."""
    heat_flows: ClassVar[tuple[str, str]] = ("", "")
    """The same for the heat bus, if it is on that too."""
    level: ClassVar[str] = ""
    """The column, and the field of its state, that says how much it holds."""
    missed: ClassVar[str] = ""
    """The column of the power that it should have taken, and did not get in time."""
    in_advance: ClassVar[tuple[str, ...]] = ()
    """The columns that a two-stage plan fixes before it knows what happens."""
    state_type: ClassVar[type[UnitState] | None] = None
    size: ClassVar[Sizable | None] = None
    is_dc: ClassVar[bool] = False
    """Whether it runs on direct current, and so can share an inverter."""

    @classmethod
    def __pydantic_init_subclass__(cls, **_: object) -> None:
        if "kind" in vars(cls):
            KINDS[cls.kind] = cls
            COLUMNS.update(cls.columns)

    @abstractmethod
    def constrain(self, model: SiteModel) -> None:
        """Add the asset's variables, constraints and costs, and join the balances."""

    @abstractmethod
    def replay(self, replay: Replay) -> None:
        """Check the asset's part of a schedule without the solver, and join the balances."""

    def tie(self, model: SiteModel) -> None:
        """Add the constraints that need all the site's units to have joined."""

    @property
    def upkeep_kw(self) -> float:
        """What it must take only to stay as it is."""
        return 0.0

    def bars_export(self, schedule: Schedule) -> np.ndarray | bool:
        """In which steps the site may export nothing, given what this unit does."""
        return False

    def raise_penalty(self, penalty: Penalty) -> None:
        """Make unserved demand dearer than serving it from this asset."""

    def bound_worth(self, worth: Worth) -> None:
        """Allow for what it can make of a kWh, or make one for, after the last step."""

    def must_run(self, state: SiteState) -> bool:
        """Whether a minimum time holds it on, which is all that can rule out every plan."""
        return False

    def grid_only_kw(self, inputs: Inputs) -> Factor:
        """The power that its own demand would take from the grid, with nothing planned."""
        return 0.0

    def stands_in(self) -> bool:
        """Whether it makes the heat that is planned as the heat meter's import."""
        return False

    def for_sizing(self, *, is_candidate: bool) -> Self:
        """A version with no integers, whose limits grow in step with its size."""
        return self

    def in_zone(self, zone: str) -> Self:
        """With its times of day on that zone's wall clock."""
        return self

    def when_empty(self) -> UnitState | None:
        """Its state with nothing to give, if that is not the default one."""
        return None

    def state_after(self, state: SiteState, schedule: Schedule, hours: Floats) -> UnitState | None:
        if not (self.state_type and self.level):
            return None
        level_kwh = float(schedule[self.key(self.level)][-1])
        return replace(state.of(self.state_type, self.name), **{self.level: level_kwh})

    def level_in(self, state: SiteState) -> float:
        assert self.state_type
        return float(getattr(state.of(self.state_type, self.name), self.level))

    def columns_in(self, schedule: Schedule) -> list[Floats]:
        return [schedule[self.key(column)] for column in self.columns]

    def power_in(self, schedule: Schedule) -> Floats:
        """Into its bus. Zero in a schedule that was made without it."""
        nothing = 0 * schedule["import_kw"]
        given, taken = (schedule.columns.get(self.key(column), nothing) for column in self.flows)
        return given - taken

    @property
    def label(self) -> str:
        """For messages: "the battery", or "the battery 'garage'"."""
        return f"the {self.noun or self.kind}" + (f" {self.name!r}" if self.name else "")


class Store(Asset):
    """An asset whose contents are still worth something when the plan ends."""

    end_value_per_kwh: Signed | None = None
    """The worth of a kWh that is left after the last step. Default: derived from prices."""

    @abstractmethod
    def earns_per_kwh(self, worth: Worth) -> float:
        """What a kWh in it would earn after the last step: its end value, unless one is set."""

    def valued_at(self, per_kwh: float | None) -> Self:
        return self.model_copy(update={"end_value_per_kwh": per_kwh})

    def for_sizing(self, *, is_candidate: bool) -> Self:
        return self.valued_at(0.0)
