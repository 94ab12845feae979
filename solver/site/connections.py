"""Where a site's two buses end: at the public grid and at district heat, each with its peers."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from pydantic import Field

from solver.inputs import Commodity, Floats, Inputs, Peers
from solver.milp.expression import Expression, Factor, Variable
from solver.parameters import NonNegative
from solver.schedule import Schedule
from solver.site.asset import Asset, Penalty, Replay, SiteModel
from solver.site.peak import PeakCharge
from solver.state import SiteState, UnitState

LIMITS = ("import_limit_kw", "export_limit_kw")
"""The keys of the grid's limits, and of the series that narrow them."""

_NUDGE_PER_KWH = 1e-6


@dataclass(frozen=True)
class HeatState(UnitState, kind="heat"):
    heat_peak_kw: float = 0.0
    """The highest import of heat that is already being charged for."""


class Connection(Asset):
    """Its columns are import, export, and the demand that goes unserved."""

    commodity: ClassVar[Commodity]

    import_limit_kw: NonNegative | None = None
    """The most that the site may import."""
    export_limit_kw: NonNegative | None = None
    """The most that the site may export."""

    @property
    def most_import_kw(self) -> float:
        return np.inf if self.import_limit_kw is None else self.import_limit_kw

    @property
    def most_export_kw(self) -> float:
        return np.inf if self.export_limit_kw is None else self.export_limit_kw

    @property
    def has_limits(self) -> bool:
        return self.import_limit_kw is not None or self.export_limit_kw is not None

    def limits_kw(self, inputs: Inputs) -> tuple[Factor, Factor]:
        """The most import and the most export in each step."""
        return self.most_import_kw, self.most_export_kw

    def price(self, replay: Replay) -> None:
        """Book what the flows at the meter cost."""
        bought, sold, _ = self.columns_in(replay.schedule)
        self._tariff(replay.inputs).book(replay, bought, sold)

    def _tariff(self, inputs: Inputs) -> "_Tariff":
        return _Tariff(*inputs.tariff(self.commodity), inputs.peers.get(self.commodity))

    def _meter(self, model: SiteModel, spare: Expression) -> tuple[Variable, Variable]:
        """Import and export. What the site's other assets can take or give bounds them."""
        least, surplus = model.extremes(spare)
        import_kw, export_kw = self.limits_kw(model.inputs)
        bought = model.variable(self.columns[0], upper=np.minimum(np.maximum(-least, 0), import_kw))
        sold = model.variable(self.columns[1], upper=np.minimum(np.maximum(surplus, 0), export_kw))
        model.never_both(bought, sold)
        return bought, sold

    def _check_meter(self, replay: Replay, of: str, bought: Floats, sold: Floats) -> None:
        import_kw, export_kw = self.limits_kw(replay.inputs)
        replay.within(f"{of}import", bought, 0, import_kw)
        replay.within(f"{of}export", sold, 0, export_kw)
        replay.never_both(f"{of}import and export", bought, sold)


class Grid(Connection):
    """A site's connection to the public grid."""

    kind, order, commodity = "grid", 99, Commodity.POWER
    flows = ("import_kw", "export_kw")
    columns = ("import_kw", "export_kw", "unserved_kw")

    peak_per_kw: NonNegative = 0.0
    """Charged each month on the step with the highest mean import. Divide a yearly rate by 12."""
    peak_floor_kw: NonNegative = 0.0
    """A month is charged for at least this peak."""
    standing_per_day: NonNegative = 0.0
    """Charged for each 24 hours, whatever is used."""
    credit_cap: float | None = Field(default=None, ge=0, le=1)
    """A month's exports earn at most this share of the cost of its imports. Only on statements."""

    def limits_kw(self, inputs: Inputs) -> tuple[Factor, Factor]:
        import_kw, export_kw = map(inputs.own.get, LIMITS)
        return (
            self.most_import_kw if import_kw is None else import_kw.clip(0, self.most_import_kw),
            self.most_export_kw if export_kw is None else export_kw.clip(0, self.most_export_kw),
        )

    def narrowed(self, present: Mapping[str, float]) -> Self:
        """With the limits among the present values of a site's series."""
        own = zip(LIMITS, (self.most_import_kw, self.most_export_kw), strict=True)
        lower = {key: present[key] for key, kw in own if present.get(key, kw) < kw}
        return self.model_copy(update=lower) if lower else self

    def peak_charge(self, inputs: Inputs) -> PeakCharge | None:
        if not self.peak_per_kw:
            return None
        return PeakCharge(self.peak_per_kw, self.peak_floor_kw, inputs)

    def charges(self, inputs: Inputs, import_kw: Floats) -> float:
        """What is billed besides energy: the peak, and the standing charge."""
        cost = self.standing_per_day and self.standing_per_day * float(inputs.hours.sum()) / 24
        return cost + (peak.cost(import_kw) if (peak := self.peak_charge(inputs)) else 0.0)

    def outweigh_peak(self, penalty: Penalty, inputs: Inputs) -> None:
        """No demand goes unserved to spare a peak."""
        if peak := self.peak_charge(inputs):
            penalty.outweigh(peak.per_kwh + max(float(inputs.buy_per_kwh.max()), 0.0))

    def constrain(self, model: SiteModel) -> None:
        inputs = model.inputs
        bought, sold = self._meter(model, model.power_kw)
        model.power_kw += bought - sold
        self._tariff(inputs).charge(model, bought, sold)
        drawn = [bought]
        if self.import_limit_kw is not None or "import_limit_kw" in inputs.own:
            unserved = model.variable("unserved_kw", upper=model.may_go_short_kw)
            model.power_kw += unserved
            per_kwh = model.unserved.power_factor * model.unserved.per_kwh
            model.pay(unserved * per_kwh * inputs.hours)
            drawn.append(unserved)  # Nothing sheds load, so the meter counts that too.
        if peak := self.peak_charge(inputs):
            peak.constrain(model, drawn)
        if self.standing_per_day:
            connected = model.variable(lower=1.0, upper=1.0)
            model.pay(connected * (self.standing_per_day * inputs.hours / 24))

    def replay(self, replay: Replay) -> None:
        bought, sold, unserved = self.columns_in(replay.schedule)
        self._check_meter(replay, "", bought, sold)
        replay.within("unserved demand", unserved, 0, replay.may_go_short_kw)
        replay.power_kw += bought - sold + unserved
        self.price(replay)
        factor = replay.unserved.power_factor
        replay.go_short(unserved, "demand is unserved at the import limit", factor)

    def price(self, replay: Replay) -> None:
        super().price(replay)
        if self.peak_per_kw or self.standing_per_day:
            bought, _, unserved = self.columns_in(replay.schedule)
            replay.grid_cost += self.charges(replay.inputs, bought + unserved)


class SubdividedGrid(Grid):
    """For a plan whose steps are equal parts of those that are billed."""

    parts: int = 1

    def peak_charge(self, inputs: Inputs) -> PeakCharge | None:
        peak = super().peak_charge(inputs)
        return peak and replace(peak, parts=self.parts)


class HeatNetwork(Connection):
    """A site's heat meter: its connection to district heat."""

    kind, order, commodity, state_type = "heat", 98, Commodity.HEAT, HeatState
    flows = ("heat_import_kw", "heat_export_kw")
    columns = ("heat_import_kw", "heat_export_kw", "heat_unserved_kw")

    peak_per_kw: NonNegative = 0.0
    """Charged on the highest step's import: of a plan or backtest, and live of the month."""
    peers_only: bool = Field(default=False, exclude=True)
    """The site has neither district heat nor a boiler, so all that it imports is from peers."""

    def constrain(self, model: SiteModel) -> None:
        inputs = model.inputs
        demand_kw = model.inputs.required("heat_demand_kw")
        bought, sold = self._meter(model, model.heat_kw - demand_kw)
        unserved = model.variable("heat_unserved_kw", upper=demand_kw.clip(0))
        model.equal(model.heat_kw + bought - sold + unserved, demand_kw)
        self._tariff(inputs).charge(model, bought, sold)
        # Heat that nobody pays for is still offered to the peers, rather than thrown away.
        model.pay((unserved * model.unserved.per_kwh - sold * _NUDGE_PER_KWH) * inputs.hours)
        if self.peak_per_kw:
            rise = model.variable("heat_peak_rise_kw")
            model.at_most(rise.earlier(), rise)
            model.at_most(bought, rise + inputs.state.of(HeatState).heat_peak_kw)
            model.pay(rise.last() * self.peak_per_kw)

    def replay(self, replay: Replay) -> None:
        inputs = replay.inputs
        demand_kw = replay.inputs.required("heat_demand_kw")
        bought, sold, unserved = self.columns_in(replay.schedule)
        self._check_meter(replay, "heat ", bought, sold)
        replay.within("unserved heat", unserved, 0, demand_kw.clip(0))
        replay.heat_scale_kw = abs(demand_kw) + bought + sold
        replay.heat_kw += bought - sold + unserved - demand_kw
        self.price(replay)
        replay.running_cost += self.peak_per_kw * max(
            float(np.max(bought)) - inputs.state.of(HeatState).heat_peak_kw, 0
        )
        replay.go_short(unserved, "heat demand is unserved")

    def price(self, replay: Replay) -> None:
        super().price(replay)
        replay.discounts += _NUDGE_PER_KWH * replay.energy(replay.schedule["heat_export_kw"])

    def state_after(self, state: SiteState, schedule: Schedule, hours: Floats) -> HeatState:
        before_kw = state.of(HeatState).heat_peak_kw
        return HeatState(max(before_kw, float(schedule["heat_import_kw"].max())))


@dataclass(frozen=True, eq=False)
class _Tariff:
    """The price of what passes a meter: the tariff, or the peers' offer where that is better."""

    buy_per_kwh: Floats
    sell_per_kwh: Floats
    peers: Peers | None

    def charge(self, model: SiteModel, bought: Expression, sold: Expression) -> None:
        hours, peers = model.inputs.hours, self.peers
        model.pay(bought * (self.buy_per_kwh * hours) - sold * (self.sell_per_kwh * hours))
        if peers is None:
            return
        if peers.net_kw is not None:
            from_peers = model.variable(upper=peers.net_kw.clip(0))
            to_peers = model.variable(upper=(-peers.net_kw).clip(0))
            model.at_most(from_peers, bought)
            model.at_most(to_peers, sold)
            bought, sold = from_peers, to_peers
        cheaper, dearer = self._advantages(peers)
        model.pay((bought * cheaper + sold * dearer) * -hours)

    def book(self, replay: Replay, bought: Floats, sold: Floats) -> None:
        replay.grid_cost += replay.energy(self.buy_per_kwh * bought - self.sell_per_kwh * sold)
        if peers := self.peers:
            if peers.net_kw is not None:
                bought = np.minimum(bought, peers.net_kw.clip(0))
                sold = np.minimum(sold, (-peers.net_kw).clip(0))
            cheaper, dearer = self._advantages(peers)
            replay.discounts += replay.energy(bought * cheaper + sold * dearer)

    def _advantages(self, peers: Peers) -> tuple[Floats, Floats]:
        cheaper = self.buy_per_kwh - peers.buy_per_kwh
        return cheaper.clip(0), (peers.sell_per_kwh - self.sell_per_kwh).clip(0)
