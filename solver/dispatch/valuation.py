"""What one more kWh in a store is worth, for each step and level, under an uncertain forecast.

The value of a store is concave in its level, so it is fully described by a target: for each price,
the level up to which a kWh is worth at least that price. One step back in time, the target is the
next target less what the site would put into the store at that price. That is dynamic programming
at the cost of one subtraction a step. It runs for each course of the ensemble, and the values are
averaged.
"""

from dataclasses import dataclass

import numpy as np

from solver.assets import Battery, Orc, Site, Tank
from solver.inputs import Ensemble, Floats, Inputs
from solver.parameters import LARGEST
from solver.schedule import Schedule

_CELLS = 48
_MOST_PRICES = 96


@dataclass(frozen=True, eq=False)
class ValueCurves:
    levels_kwh: Floats
    """The edges of equal cells, from the store's lowest level to its highest."""
    per_kwh: Floats
    """For the end of each step (rows), the value of a kWh in each cell (columns)."""

    def at(self, step: int, level_kwh: Floats | float) -> Floats:
        cell = np.searchsorted(self.levels_kwh[1:-1], level_kwh)
        return np.asarray(self.per_kwh[step, cell])


def value_battery(
    site: Site, battery: Battery, inputs: Inputs, ensemble: Ensemble, schedule: Schedule
) -> ValueCurves:
    """An ORC with a tank is taken to run as scheduled; one without follows the sun."""
    buy, sell = inputs.buy_per_kwh, np.minimum(inputs.sell_per_kwh, inputs.buy_per_kwh)
    orc_cost = site.orc.cost_per_net_kwh if site.orc else 0.0
    fixed_kw, orc_kw = _orc_output(site, ensemble, schedule)
    demand_kw = (ensemble.demand_kw - fixed_kw).T[:, :, None]

    def surplus_kw(price: Floats) -> Floats:
        """What the rest of the site has to spare if power is worth this much in it."""
        grid_kw = min(site.grid.most_import_kw, LARGEST) * (price > buy[:, None])
        grid_kw -= min(site.grid.most_export_kw, LARGEST) * (price < sell[:, None])
        surplus = grid_kw[:, None, :] - demand_kw
        if site.pv:
            surplus += ensemble.pv_available_kw.T[:, :, None] * (price > 0)
        if site.orc:
            surplus += orc_kw.T[:, :, None] * (price > orc_cost)
        return surplus

    wear, inward, outward = (
        battery.wear_per_kwh,
        battery.charge_efficiency,
        battery.discharge_efficiency,
    )
    end_value = battery.end_value_per_kwh or 0.0
    power_prices = np.concatenate((buy, sell))
    thresholds = _thresholds(
        np.concatenate(((power_prices + wear) / inward, (power_prices - wear) * outward)),
        [end_value, wear / inward, (orc_cost + wear) / inward, inputs.unserved_per_kwh * outward],
    )
    probes = (thresholds[:-1] + thresholds[1:]) / 2
    charge_kw = np.clip(surplus_kw(probes * inward - wear), 0, battery.charge_kw)
    discharge_kw = np.clip(-surplus_kw(probes / outward + wear), 0, battery.discharge_kw)
    stored_kwh = (charge_kw * inward - discharge_kw / outward) * inputs.hours[:, None, None]
    band = battery.band_kwh(inputs.state)
    return _work_backwards(stored_kwh, thresholds, band, end_value, np.ones(inputs.steps))


def value_tank(
    site: Site, tank: Tank, orc: Orc, inputs: Inputs, ensemble: Ensemble, schedule: Schedule
) -> ValueCurves:
    """The battery is taken to run, and the ORC to start and stop, as scheduled."""
    retention = tank.retention(inputs.hours)
    # Prices are for a kWh stored at the start, of which only this much is left after each step.
    left = np.maximum(np.cumprod(retention), 1e-9)
    saved = left * orc.efficiency * (inputs.buy_per_kwh - orc.cost_per_net_kwh)
    earned = np.minimum(left * orc.efficiency * (inputs.sell_per_kwh - orc.cost_per_net_kwh), saved)
    end_value = (tank.end_value_per_kwh or 0.0) * float(left[-1])
    thresholds = _thresholds(
        np.concatenate((saved, earned)).clip(0),
        [end_value, orc.efficiency * inputs.unserved_per_kwh],
    )
    probes = (thresholds[:-1] + thresholds[1:]) / 2

    pv_kw = ensemble.pv_available_kw if site.pv else 0.0
    need_kw = ensemble.demand_kw + schedule.charge_kw - schedule.discharge_kw - pv_kw
    grid_kw = min(site.grid.most_export_kw, LARGEST) * (probes < earned[:, None])
    grid_kw -= min(site.grid.most_import_kw, LARGEST) * (probes > saved[:, None])
    on = (schedule.orc_on if orc.min_kw else np.ones(inputs.steps))[:, None, None]
    orc_kw = np.clip(need_kw.T[:, :, None] + grid_kw[:, None, :], on * orc.min_kw, on * orc.max_kw)
    collected_kw = _collected_kw(site, ensemble).T[:, :, None] * (probes > 0)
    stored_kwh = (collected_kw - orc_kw / orc.efficiency) * inputs.hours[:, None, None]
    band = (0.0, tank.ceiling_kwh(inputs.state))
    curves = _work_backwards(stored_kwh, thresholds, band, end_value, retention)
    return ValueCurves(curves.levels_kwh, curves.per_kwh / left[:, None])


def _collected_kw(site: Site, ensemble: Ensemble) -> Floats:
    if site.collector is None:
        return np.zeros_like(ensemble.irradiance_w_m2)
    return site.collector.heat_kw(ensemble.irradiance_w_m2)


def _orc_output(site: Site, ensemble: Ensemble, schedule: Schedule) -> tuple[Floats, Floats]:
    """The ORC's output that is given, and the output that it adds where that pays."""
    nothing = np.zeros_like(ensemble.demand_kw)
    if site.orc is None or site.tank or not schedule.orc_on.any():
        return nothing + schedule.orc_kw, nothing
    possible_kw = np.minimum(_collected_kw(site, ensemble) * site.orc.efficiency, site.orc.max_kw)
    return nothing, possible_kw * (possible_kw >= site.orc.min_kw)


def _thresholds(prices: Floats, always: list[float]) -> Floats:
    """The values of a stored kWh at which the best action changes, thinned if there are many."""
    prices = np.unique(prices)
    if len(prices) > _MOST_PRICES:
        prices = prices[np.linspace(0, len(prices) - 1, _MOST_PRICES).round().astype(int)]
    return np.unique(np.concatenate((prices, always, [0.0])))


def _work_backwards(
    stored_kwh: Floats,
    thresholds: Floats,
    band_kwh: tuple[float, float],
    end_value: float,
    retention: Floats,
) -> ValueCurves:
    """`stored_kwh` is indexed by step, course and the gap between two thresholds."""
    floor, ceiling = band_kwh
    targets = np.empty_like(stored_kwh)
    targets[-1] = np.where(thresholds[:-1] < end_value, ceiling, floor)
    for step in range(len(targets) - 1, 0, -1):
        before = (targets[step] - stored_kwh[step]) / retention[step]
        np.maximum(np.minimum(before, ceiling), floor, out=targets[step - 1])

    # A cell is worth the lowest threshold, plus each gap as far as its target covers the cell.
    steps, courses, _ = targets.shape
    place = (targets - floor) * (_CELLS / max(ceiling - floor, 1e-9))
    cell = place.astype(np.intp)
    gaps = np.broadcast_to(np.diff(thresholds) / courses, targets.shape)
    index = (cell + (_CELLS + 1) * np.arange(steps)[:, None, None]).ravel()
    ending, partly = (
        np.bincount(index, weights.ravel(), steps * (_CELLS + 1)).reshape(steps, -1)
        for weights in (gaps, gaps * (place - cell))
    )
    per_kwh = thresholds[-1] - np.cumsum(ending, axis=1) + partly
    return ValueCurves(np.linspace(floor, ceiling, _CELLS + 1), per_kwh[:, :-1])
