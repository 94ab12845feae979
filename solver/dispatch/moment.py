"""The moment of a dispatch as a unit sees it, and what dispatch asks of each kind of unit."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum, auto
from functools import cached_property
from math import inf
from typing import ClassVar, NamedTuple

import numpy as np

from solver.dispatch.commitment import RunValues
from solver.dispatch.conditions import Conditions
from solver.dispatch.curves import Conversion, ValueCurves
from solver.dispatch.merit_order import Block, Offer, Supply
from solver.dispatch.meter import Meter
from solver.inputs import Commodity, Floats, Inputs
from solver.schedule import Schedule
from solver.site.asset import Asset, Range
from solver.site.peak import GridState
from solver.site.site import Site

TIE_BREAK = 1e-5
"""Above the rounding in the curves, so that between equals the plan decides."""
WORTH_A_MOVE = 0.004
"""A setpoint moves only for a gain above this share of the price, so that it does not flap."""
_WELL_WITHIN = 0.9
"""A share of the import limit. A machine that keeps the limit runs on until the site is below."""


class Rank(IntEnum):
    """Without a plan, the order in which demand is met. Ranks stand in for prices."""

    FREE = 0
    SUN_HEAT = auto()
    EXPORT_LESS = auto()
    HEAT_LESS = auto()
    CHARGE_LESS = auto()
    STORED_HEAT = auto()
    DISCHARGE = auto()
    COSTLY = auto()
    IMPORT = auto()


class Guide(NamedTuple):
    """What a policy says about the present step."""

    inputs: Inputs
    schedule: Schedule
    curves: Mapping[str, ValueCurves]
    runs: Mapping[str, RunValues]
    step: int

    def planned(self, key: str) -> float:
        """0 for a unit that the plan was made without."""
        return self.schedule[key].item(self.step) if key in self.schedule.columns else 0.0

    def planned_kw(self, unit: Asset) -> float:
        return self.planned(unit.key(unit.flows[0])) - self.planned(unit.key(unit.flows[1]))

    @property
    def buy_per_kwh(self) -> float:
        return self.inputs.buy_per_kwh.item(self.step)

    def last_step_at_this_price(self, margin: float) -> int:
        changed = abs(self.inputs.buy_per_kwh[self.step :] - self.buy_per_kwh) > margin
        return self.step + (int(changed.argmax()) or len(changed)) - 1

    @property
    def peers_kw(self) -> float:
        """What peers have agreed to supply or, below zero, to take."""
        peers = self.inputs.peers.get(Commodity.POWER)
        return 0.0 if self.step or peers is None or peers.net_kw is None else peers.net_kw.item(0)


@dataclass(frozen=True, eq=False)
class Moment:
    """Units offer what they can keep up for `hours`, if the present readings last."""

    site: Site
    now: Conditions
    hours: float
    hold_hours: float
    """Until the next dispatch. To keep a limit, what lasts only that long is used too."""
    offers: dict[str, Offer] = field(default_factory=dict)
    """Of the units that have had their turn on the bus that is being balanced."""
    told_kw: dict[str, float] = field(default_factory=dict)
    """The setpoints of the buses that are done. Power comes before heat."""
    notes: list[str] = field(default_factory=list)
    """For the reason that operators are given."""
    net_kw: dict[str, float] = field(default_factory=dict)
    heat_supply: Supply | None = None
    """For a unit that `serves_heat`: what the rest of the heat bus gives, and at what prices."""

    @cached_property
    def held(self) -> "Moment":
        """The same, for `hold_hours`."""
        return replace(self, hours=self.hold_hours)

    @property
    def short_kw(self) -> float:
        """The electric demand that the offers so far cannot meet."""
        return self.now.demand_kw - sum(offer.usual_kw for offer in self.offers.values())

    @property
    def deficit_kw(self) -> float:
        """The electric demand beyond the sun's power and the machines' last setpoints."""
        deficit_kw, previous_kw = self.now.demand_kw, self.now.previous_kw or {}
        for unit in self.site.all(Controlled):
            if unit.takes_a_limit:
                deficit_kw -= unit.from_the_sun_kw(self)
            elif unit.is_machine and unit.makes_power:
                deficit_kw -= previous_kw.get(unit.unit, 0.0)
        return deficit_kw - sum(
            unit.unasked_kw(self, Commodity.POWER) for unit in self.site.all(Dispatched)
        )

    def solar_kw(self) -> float:
        """The heat that the solar loop has to spare."""
        return sum(unit.solar_kw(self) for unit in self.site.all(Dispatched))

    def bought_heat(self) -> tuple[float, float]:
        """How much of that has a price, and the price."""
        sources = (unit.bought_kw(self) for unit in self.site.all(Dispatched))
        return next(filter(None, sources), (0.0, 0.0))

    def passage_kw(self, unit: Asset) -> float:
        """What the sun leaves free of the bottleneck that a unit is behind."""
        if not (self.site.bottlenecks and (neck := self.site.bottleneck_of(unit))):
            return inf
        behind = (each for each in self.site.all(Controlled) if neck.carries(each))
        return max(neck.max_kw - sum(each.from_the_sun_kw(self) for each in behind), 0.0)

    def allowed_kw(self, unit: Asset) -> Range:
        return self.now.allowed_kw.get(unit.unit, (-inf, inf))

    def is_wanted(self, unit: Asset, *, otherwise: bool) -> bool:
        """Whether a machine should run. An override decides, if there is one."""
        asked_kw = self.now.overrides_kw.get(unit.unit)
        return otherwise if asked_kw is None else asked_kw > 0

    def needs_a_machine(self, *, running: bool) -> bool:
        """Whether the import limit needs one more than have offered. A passing peak starts none."""
        now, limit_kw = self.now, self.site.grid.import_limit_kw
        if limit_kw is None or not (running or now.stays_past_import_limit):
            return False
        import_kw = now.demand_kw
        for unit in self.site.all(Controlled):
            if unit.makes_power:
                doubt = now.obedience.get(unit.unit)
                offer = self.offers.get(unit.unit, Offer()) if unit.is_machine else None
                most_kw = offer.highest_kw if offer else unit.at_once_kw(self.held)
                import_kw -= min(most_kw, doubt.most_kw if doubt else inf)
        return import_kw > limit_kw * (_WELL_WITHIN if running else 1.0)

    def grid_meter(self, guide: Guide) -> Meter:
        """The grid's prices, limits and peak for the rest of the step."""
        meter = Meter.planned(self.site.grid, guide.inputs, guide.step)
        if peak := self.site.grid.peak_charge(guide.inputs):
            state, planned_kw = self.now.state.of(GridState), guide.schedule["import_kw"]
            return meter.defending(peak, planned_kw, guide.step, state, self.hours)
        return meter

    def steadied(self, unit: Asset, offer: Offer, guide: Guide) -> Offer:
        """The offer, leaning to the unit's last setpoint."""
        if (previous_kw := self.now.previous_kw) is None:
            return offer
        margin = WORTH_A_MOVE * abs(guide.buy_per_kwh)
        return offer.leaning_to(previous_kw.get(unit.unit, 0.0), margin)

    def store_offer(
        self, guide: Guide, unit: Asset, store: Conversion, level_kwh: float, range_kw: Range
    ) -> Offer:
        """Each block takes the level at the end of the step through one cell of its curve."""
        curves, (inward, outward, wear_per_kwh) = guide.curves[unit.unit], store
        drawn_kw = (level_kwh - curves.levels_kwh) / self.hours
        crossings_kw = np.append(drawn_kw * np.where(drawn_kw > 0, outward, 1 / inward), 0.0)
        edges_kw, middles_kw = blocks_between(range_kw, crossings_kw)
        drawn_per_kwh = np.where(middles_kw > 0, 1 / outward, inward)
        value = curves.at(guide.step, level_kwh - middles_kw * drawn_per_kwh * self.hours)
        return offer_of(edges_kw, value * drawn_per_kwh + np.sign(middles_kw) * wear_per_kwh)


class Dispatched(Asset):
    """A unit that dispatch must allow for, whether or not it takes setpoints."""

    def solar_kw(self, moment: Moment) -> float:
        """What it can give to the solar loop or, below zero, will take from it."""
        return 0.0

    def free_kw(self, moment: Moment) -> float:
        """The part of that which is lost unless it is used or stored."""
        return 0.0

    def bought_kw(self, moment: Moment) -> tuple[float, float] | None:
        """The part of that which has a price, and the price."""
        return None

    def saved_kw(self, moment: Moment, rejected_kw: Floats) -> Floats:
        """How much less of the solar loop's heat it needs for that much from a condenser."""
        return 0 * rejected_kw

    def unasked_kw(self, moment: Moment, bus: Commodity) -> float:
        """What it will give to a bus apart from its setpoint."""
        return 0.0


class Controlled(Dispatched):
    """A unit that takes a setpoint: its power into `bus`."""

    bus: ClassVar[Commodity] = Commodity.POWER
    doing: ClassVar[tuple[str, str]]
    """For reasons: what it is doing when it gives, and when it takes."""
    is_machine: ClassVar[bool] = False
    """It is slow, and may have a minimum load, so the others cover its moves."""
    takes_a_limit: ClassVar[bool] = False
    """It gives what the weather allows, up to its setpoint. `doing` is for holding it back."""
    serves_heat: ClassVar[bool] = False
    """It takes power only to make heat, so it is dispatched at the heat bus's prices."""
    moves_together: ClassVar[bool] = False
    """Of several, none gives while another takes."""

    @property
    @abstractmethod
    def rated_kw(self) -> Range: ...

    @property
    def min_load_kw(self) -> float:
        return 0.0

    @property
    def min_draw_kw(self) -> float:
        """It takes nothing, or at least this."""
        return 0.0

    @property
    def makes_power(self) -> bool:
        return self.bus == Commodity.POWER and self.rated_kw[1] > 0

    @abstractmethod
    def offer(self, moment: Moment, guide: Guide) -> Offer:
        """What it can do, at what each kWh costs it under the policy."""

    @abstractmethod
    def offer_by_rule(self, moment: Moment) -> Offer:
        """What it can do without a plan, with a `Rank` for each price."""

    def at_once_kw(self, moment: Moment) -> float:
        """The most that a unit which is no machine can give to keep the import limit."""
        return self.offer_by_rule(moment).highest_kw

    @property
    def takes_from_the_grid(self) -> bool:
        """False if it may take nothing while the site imports."""
        return True

    @property
    def gives_to_the_grid(self) -> bool:
        """False if it may give nothing while the site exports."""
        return True

    def kept_up_kw(self, moment: Moment) -> float:
        """The part of its upkeep that it needs now, and so may take from the grid all the same."""
        return 0.0

    def from_the_sun_kw(self, moment: Moment) -> float:
        """About how much power the present sun is good for."""
        return 0.0

    def will_miss(self, now: Conditions, guide: Guide | None) -> str | None:
        """For an alarm: the deadline that it cannot meet."""
        return None

    def cost_per_hour(self, power_kw: float) -> float:
        return 0.0


def blocks_between(range_kw: Range, cuts_kw: Floats) -> tuple[Floats, Floats]:
    """The edges and the middles of the pieces into which these cuts divide a range."""
    lowest, highest = range_kw
    inside = np.sort(cuts_kw[(cuts_kw > lowest + 1e-9) & (cuts_kw < highest - 1e-9)])
    edges = np.concatenate(([lowest], inside, [highest]))
    return edges, (edges[:-1] + edges[1:]) / 2


def offer_of(edges_kw: Floats, prices: Floats) -> Offer:
    return Offer(float(edges_kw[0]), list(map(Block, edges_kw[1:].tolist(), prices.tolist())))
