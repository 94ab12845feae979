"""What an ORC gains by running or standing in each step to come."""

from dataclasses import dataclass

import numpy as np

from solver.assets.orc.condenser import Condenser
from solver.assets.orc.model import OrcModel
from solver.assets.tank import Tank, tank_kwh
from solver.dispatch.commitment import (
    IMPOSSIBLE,
    LEVELS,
    Choices,
    RunValues,
    Start,
    Switching,
    value_runs,
)
from solver.dispatch.merit_order import Supply
from solver.dispatch.valuation import Valuation, Valued
from solver.inputs import SOURCE_C, Commodity, Floats
from solver.milp.expression import Factor
from solver.parameters import in_hours

_LOADS = np.array([0, 1 / 3, 2 / 3])
"""From the lowest to the highest. Also tried: the most, what fills the tank, and the demand."""
_EARLY_STOP_H = 2.0
"""Running out of heat within a minimum run counts as the loss of that long at full power."""


@dataclass(frozen=True, eq=False)
class Earnings:
    """What each power of an ORC is worth to the rest of its site, less its own costs."""

    orc: OrcModel
    power: Supply
    air_c: Factor | None
    heat: Supply | None = None
    heat_wanted_kw: Factor = 0.0

    def running(self, net_kw: Floats) -> tuple[Floats, Floats]:
        """For an hour, and the heat that it takes."""
        heat_kw = self.orc.heat_for(net_kw, self.air_c)
        gain = self.power.worth(net_kw) - self.orc.cost_per_net_kwh * net_kw
        if self.heat:
            given_kw = np.minimum((heat_kw - net_kw) * self.orc.heat_share, self.heat_wanted_kw)
            gain = gain + self.heat.worth(given_kw)
        return gain, heat_kw

    def taking(self, power_kw: float, like: Floats) -> Floats:
        """For an hour in which it only takes power."""
        return self.power.worth(like * 0 - power_kw) if power_kw else like * 0

    def start_cost(self, hours: Factor, heat_per_kwh: float, like: Floats) -> Floats:
        """With the part of the warm-up that comes after `hours`, as the loss of the lowest load."""
        orc = self.orc
        if not orc.warm_up:
            return like * 0 + orc.start_cost
        gain, heat_kw = self.running(like * 0 + orc.min_kw)
        lost = (
            gain - self.taking(orc.auxiliary_kw, like) + heat_per_kwh * (orc.warming_kw - heat_kw)
        )
        return np.asarray(
            orc.start_cost + np.maximum(in_hours(orc.warm_up) - hours, 0) * lost.clip(0)
        )


def heat_per_kwh(orc: OrcModel, buy_per_kwh: Floats) -> float:
    """About what the ORC makes of a kWh of heat."""
    return orc.efficiency * max(float(buy_per_kwh.mean()) - orc.cost_per_net_kwh, 0.0)


def runs_of(orc: OrcModel, valuation: Valuation) -> RunValues:
    """Arrays are by step, trajectory, choice and level. Other users of heat are served first."""
    inputs, state = valuation.inputs, orc.state_in(valuation.inputs.state)
    tank = valuation.site.get(Tank) or Tank(capacity_kwh=0.0)
    ceiling_kwh = tank.ceiling_kwh(inputs.state) if tank.capacity_kwh else 0.0
    levels_kwh = np.linspace(0, ceiling_kwh, LEVELS if ceiling_kwh else 2)
    hours, earnings = _by_step(inputs.hours), _earnings(orc, valuation)
    worth_per_kwh = heat_per_kwh(orc, inputs.buy_per_kwh)

    supply_kw, less_per_h = valuation.solar_supply
    others_kw, short_per_kwh = _other_uses(orc, valuation, worth_per_kwh)
    sources = (unit.bought_heat(valuation) for unit in valuation.site.all(Valued))
    bought_per_kwh, bought_kw = next(filter(None, sources), (0.0, 0 * supply_kw))
    gained_kw = (_with_mean(supply_kw) - _by_step(less_per_h) * levels_kwh).clip(0)
    have_kwh = _by_step(tank.retention(inputs.hours)) * levels_kwh + (gained_kw - others_kw) * hours
    spare_kwh = have_kwh + _with_mean(bought_kw) * hours
    anyway = short_per_kwh * spare_kwh.clip(max=0)

    def choices(gain: Floats, heat_kw: Factor) -> Choices:
        left_kwh, gain = have_kwh - heat_kw * hours, gain * hours + anyway
        if bought_per_kwh:
            gain = gain + bought_per_kwh * left_kwh.clip(have_kwh - spare_kwh, 0)
        return Choices(gain, left_kwh)

    source_c = inputs.own.get(SOURCE_C)
    limit_kw = orc.limit_kw(
        earnings.air_c, orc.source_c(levels_kwh) if source_c is None else _by_step(source_c)
    )
    most_kw = orc.net_from(((spare_kwh - orc.stop_kwh) / hours).clip(0), earnings.air_c)
    most_kw = np.minimum(most_kw, limit_kw) * (not state.orc_tripped)
    filling_kw = orc.net_from(((have_kwh - ceiling_kwh) / hours).clip(0), earnings.air_c)
    by_level = np.concatenate((most_kw, np.minimum(filling_kw, most_kw)), axis=2).clip(orc.min_kw)
    parts = []
    for net_kw in (by_level, _fixed_loads_kw(orc, earnings.power)):
        gain, left_kwh = choices(*earnings.running(net_kw))
        parts.append((np.where(net_kw <= most_kw + 1e-7, gain, IMPOSSIBLE), left_kwh))
    running = Choices(*(np.concatenate(each, axis=2) for each in zip(*parts, strict=True)))

    once = have_kwh[..., :1]
    start_cost = earnings.start_cost(hours, worth_per_kwh, once) - IMPOSSIBLE * (
        levels_kwh < orc.start_kwh
    )
    warming = None
    if orc.warm_up:
        shares = (in_hours(orc.warm_up) / inputs.hours).clip(max=1)
        needed_kwh = orc.stop_kwh + orc.warming_kw * _by_step(shares) * hours
        start_cost = start_cost - IMPOSSIBLE * (spare_kwh < needed_kwh - 1e-9)
        warming = choices(earnings.taking(orc.auxiliary_kw, once), orc.warming_kw), shares
    switching = Switching(
        in_hours(orc.shortest_run),
        in_hours(orc.min_down),
        start_cost[:, :, 0],
        warming,
        _EARLY_STOP_H * orc.max_kw * float(np.abs(inputs.buy_per_kwh).mean()),
    )
    now = Start(
        min(tank_kwh(inputs.state), ceiling_kwh),
        state.orc_running and not state.orc_tripped,
        in_hours(orc.held_for(state)),
    )
    both = running, choices(earnings.taking(orc.standby_kw, once), 0.0)
    return value_runs(levels_kwh, inputs.hours, both, switching, tank.end_value_per_kwh or 0.0, now)


def _earnings(orc: OrcModel, valuation: Valuation) -> Earnings:
    inputs, condenser = valuation.inputs, valuation.site.get(Condenser)
    air_c = None if inputs.air_c is None else _by_step(inputs.air_c)
    power = _expected_too(valuation.spare(Commodity.POWER, without=orc), orc.max_kw)
    if not (condenser and orc.heat_share and valuation.site.heat):
        return Earnings(orc, power, air_c)
    others = (each for each in valuation.site.all(OrcModel) if each.unit != orc.unit)
    others_kw = {
        each.unit: each.recoverable_kw(each.power_in(valuation.schedule), inputs.air_c)[:, None]
        for each in others
    }
    demand_kw = valuation.ensemble["heat_demand_kw"].T
    edges_kw, prices = valuation.spare(Commodity.HEAT, without=condenser)
    edges_kw = edges_kw + condenser.usable_kw(others_kw, demand_kw)[..., None]
    heat = _expected_too(Supply(edges_kw, prices), orc.points[-1][1])
    return Earnings(
        orc, power, air_c, heat, _with_mean(condenser.room_kw(orc.unit, others_kw, demand_kw))
    )


def _fixed_loads_kw(orc: OrcModel, power: Supply) -> Floats:
    """The last is the load within its range at which the price falls the most."""
    loads_kw, falls = -power.edges_kw, np.diff(power.per_kwh)
    inside = (loads_kw > orc.min_kw) & (loads_kw < orc.max_kw)
    demand_kw = np.take_along_axis(loads_kw, (falls * inside).argmax(axis=2, keepdims=True), 2)
    even_kw = orc.min_kw + (orc.max_kw - orc.min_kw) * _LOADS + 0 * demand_kw
    return np.concatenate((even_kw, demand_kw.clip(orc.min_kw, orc.max_kw)), axis=2)[..., None]


def _other_uses(orc: OrcModel, valuation: Valuation, per_kwh: float) -> tuple[Floats, Floats]:
    """The heat that is worth more to others than to the ORC, and its mean worth to them."""
    used_kw, worth = np.zeros((2, *valuation.ensemble["demand_kw"].T.shape))
    for unit in (each for each in valuation.site.all(Valued) if each.unit != orc.unit):
        if use := unit.solar_use(valuation):
            falls_kw = -np.diff(use[0].clip(0)) * (use[1] > per_kwh)
            always_kw = use[0][..., -1].clip(0)
            used_kw = used_kw + falls_kw.sum(axis=2) + always_kw
            dearest = valuation.inputs.unserved_per_kwh
            worth = worth + (falls_kw * use[1].clip(max=dearest)).sum(axis=2) + always_kw * per_kwh
    return _with_mean(used_kw), _with_mean(worth) / _with_mean(used_kw).clip(1e-9)


def _by_step(values: Floats) -> Floats:
    return values[:, None, None, None]


def _with_mean(values: Factor) -> Floats:
    """From by step and trajectory, with the expected trajectory added."""
    return np.concatenate((values, np.mean(values, axis=1, keepdims=True)), axis=1)[..., None, None]


def _expected_too(supply: Supply, within_kw: float) -> Supply:
    edges_kw = np.concatenate(
        (supply.edges_kw, supply.edges_kw.mean(axis=1, keepdims=True)), axis=1
    )
    return Supply(edges_kw.clip(-2 * within_kw, 2 * within_kw), supply.per_kwh)
