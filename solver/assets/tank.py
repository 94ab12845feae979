"""The solar loop's store of heat, between the collectors and whatever draws on them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solver.dispatch.curves import ValueCurves, work_backwards
from solver.dispatch.moment import Dispatched, Guide, Moment
from solver.dispatch.valuation import Valuation, Valued
from solver.inputs import Floats
from solver.parameters import Fraction, NonNegative
from solver.site.asset import Penalty, Replay, SiteModel, Sizable, Store, Worth
from solver.state import SiteState, UnitState


@dataclass(frozen=True)
class TankState(UnitState, kind="tank"):
    tank_kwh: float = 0.0


def tank_kwh(state: SiteState) -> float:
    """0 for a site without a tank."""
    return state.of(TankState).tank_kwh


class Tank(Store, Dispatched, Valued):
    """Its level is usable heat, of which it loses `loss_per_hour` as a share."""

    kind, order, state_type, size = "tank", 0, TankState, Sizable("capacity_kwh", "kWh")
    columns, level = ("tank_kwh",), "tank_kwh"

    capacity_kwh: NonNegative
    """The usable heat."""
    loss_per_hour: Fraction = 0.0
    """The share of its heat that it loses in an hour."""

    def retention(self, hours: Floats) -> Floats:
        """The share of the stored heat that is still there after each step."""
        return np.power(1 - self.loss_per_hour, hours)

    def ceiling_kwh(self, state: SiteState) -> float:
        return max(self.capacity_kwh, tank_kwh(state))

    def raise_penalty(self, penalty: Penalty) -> None:
        penalty.solar_per_kwh = self.end_value_per_kwh or 0.0
        penalty.outweigh(self.end_value_per_kwh)

    def constrain(self, model: SiteModel) -> None:
        hours, state = model.inputs.hours, model.inputs.state
        level = model.variable("tank_kwh", upper=self.ceiling_kwh(state))
        model.solar_kw += (
            level.earlier(initial=tank_kwh(state)) * self.retention(hours) - level
        ) / hours
        model.pay(level.last() * -(self.end_value_per_kwh or 0.0))

    def replay(self, replay: Replay) -> None:
        hours, state, level = replay.inputs.hours, replay.inputs.state, replay.schedule["tank_kwh"]
        replay.within("the tank's level", level, 0, self.ceiling_kwh(state))
        before = np.concatenate(([tank_kwh(state)], level[:-1]))
        replay.solar_kw += (before * self.retention(hours) - level) / hours
        replay.end_value += (self.end_value_per_kwh or 0.0) * float(level[-1])

    def earns_per_kwh(self, worth: Worth) -> float:
        return max(worth.heat, worth.solar)

    def solar_kw(self, moment: Moment) -> float:
        return float(
            (1 - self.loss_per_hour) ** moment.hours * tank_kwh(moment.now.state) / moment.hours
        )

    def curves(self, valuation: Valuation) -> ValueCurves | None:
        """Each use of heat falls away as stored heat gets dearer."""
        units = valuation.site.all(Valued)
        if not any(unit.pays_for_stored_heat for unit in units):
            return None
        uses = [use for unit in units if (use := unit.solar_use(valuation))]
        inputs, (supply_kw, less_per_h) = valuation.inputs, valuation.solar_supply
        shape = supply_kw.shape
        most_kw = supply_kw - sum(used_kw[..., 0] for used_kw, _ in uses)
        saved_kw = np.concatenate(
            [np.broadcast_to(-np.diff(kw), (*shape, kw.shape[2] - 1)) for kw, _ in uses], axis=2
        )
        prices = np.concatenate([np.broadcast_to(p, (*shape, p.shape[2])) for _, p in uses], axis=2)
        order = prices.argsort(axis=2, kind="stable")
        rises_kw = np.concatenate(
            (most_kw[..., None], np.take_along_axis(saved_kw, order, 2)), axis=2
        )
        end_value, band = self.end_value_per_kwh or 0.0, (0.0, self.ceiling_kwh(inputs.state))
        # Heat is never worth less than nothing, since the collectors can be defocused.
        merit_order = valuation.merit_order(
            rises_kw.cumsum(axis=2), np.sort(prices), 0.0, end_value
        )
        kept = (self.retention(inputs.hours) - less_per_h * inputs.hours).clip(0.1).round(4)
        return work_backwards(merit_order, inputs.hours, band, end_value, kept)


class LeftHeat(NamedTuple):
    """The price of drawing on the solar loop, by the heat that would be left to spare."""

    curves: ValueCurves | None
    step: int
    hours: float
    bought_kw: float
    bought_per_kwh: float
    """The last of the loop's heat must be paid for."""

    @classmethod
    def of(cls, moment: Moment, guide: Guide) -> "LeftHeat":
        return cls(guide.curves.get(Tank.kind), guide.step, moment.hours, *moment.bought_heat())

    @property
    def edges_kw(self) -> Floats:
        """Where the price changes."""
        stored_kwh = self.curves.levels_kwh if self.curves else np.zeros(1)
        return self.bought_kw + stored_kwh / self.hours

    def per_kwh(self, left_kw: Floats) -> Floats:
        """What it is worth in the tank, and nothing if the tank cannot hold it."""
        left_kwh, value = (left_kw - self.bought_kw) * self.hours, 0 * left_kw
        if curves := self.curves:
            value = np.where(left_kwh > curves.levels_kwh[-1], 0.0, curves.at(self.step, left_kwh))
        return np.where(left_kwh < 0, self.bought_per_kwh, value) if self.bought_kw else value
