"""The stairs by which a site fills its battery and its tank, and the values that follow."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from solver.assets import Battery, Orc, Site, Tank
from solver.dispatch.curves import Stairs, ValueCurves, work_backwards
from solver.inputs import Commodity, Ensemble, Floats, Inputs
from solver.milp.expression import Factor
from solver.parameters import LARGEST
from solver.schedule import Schedule


@dataclass(frozen=True, eq=False)
class Valuation:
    site: Site
    inputs: Inputs
    ensemble: Ensemble
    schedule: Schedule

    def of_battery(self, battery: Battery) -> ValueCurves:
        """An ORC with a tank is taken to run as scheduled; one without follows the sun."""
        site, inputs, schedule = self.site, self.inputs, self.schedule
        if site.orc is None or site.tank or not schedule.orc_on.any():
            spare_kw, prices = self._spare(schedule.orc_kw, [])
        else:
            sun_kw = np.minimum(self._collected_kw * site.orc.efficiency, site.orc.max_kw)
            orc = (site.orc.cost_per_net_kwh, sun_kw * (sun_kw >= site.orc.min_kw))
            spare_kw, prices = self._spare(0.0, [orc])

        # Standing still is a stair of its own, between discharging and charging.
        power_kw = np.clip(spare_kw, -battery.discharge_kw, battery.charge_kw)
        power_kw = np.sort(np.concatenate((power_kw, 0 * power_kw[..., :1]), axis=2), axis=2)
        inward, outward = battery.charge_efficiency, battery.discharge_efficiency
        charging = (prices[..., :-1] + battery.wear_per_kwh) / inward
        discharging = (prices[..., 1:] - battery.wear_per_kwh) * outward
        between = np.where(power_kw[..., 1:] > 0, charging, discharging)
        stored_kw = power_kw * np.where(power_kw > 0, inward, 1 / outward)
        end_value = battery.end_value_per_kwh or 0.0
        stairs = self._stairs(
            stored_kw, between, -inputs.unserved_per_kwh - abs(end_value), end_value
        )
        return work_backwards(stairs, inputs.hours, battery.band_kwh(inputs.state), end_value)

    def of_tank(self, tank: Tank, orc: Orc) -> ValueCurves:
        """The battery is taken to run, and the ORC to start and stop, as scheduled."""
        inputs, schedule = self.inputs, self.schedule
        spare_kw, prices = self._spare(schedule.discharge_kw - schedule.charge_kw, [])
        on = (schedule.orc_on if orc.min_kw else np.ones(inputs.steps))[:, None, None]
        orc_kw = np.clip(-spare_kw, on * orc.min_kw, on * orc.max_kw)
        stored_kw = self._collected_kw[..., None] - orc_kw / orc.efficiency
        between = orc.efficiency * (prices[..., 1:-1] - orc.cost_per_net_kwh)
        end_value = tank.end_value_per_kwh or 0.0
        # Heat is never worth less than nothing, since the collectors can be defocused.
        stairs = self._stairs(stored_kw, between + 0 * stored_kw[..., 1:], 0.0, end_value)
        band = (0.0, tank.ceiling_kwh(inputs.state))
        return work_backwards(stairs, inputs.hours, band, end_value, tank.retention(inputs.hours))

    @property
    def _collected_kw(self) -> Floats:
        """By step and course."""
        irradiance, collector = self.ensemble.irradiance_w_m2.T, self.site.collector
        return collector.heat_kw(irradiance) if collector else 0 * irradiance

    def _spare(
        self, given_kw: Factor, sources: Sequence[tuple[Factor, Floats]]
    ) -> tuple[Floats, Floats]:
        """What the rest of the site has to spare, rising as power gets dearer, and at what prices.

        Each source has a price by step, and a power by step and course.
        """
        inputs, grid, demand_kw = self.inputs, self.site.grid, self.ensemble.demand_kw.T
        export_kw, import_kw = min(grid.most_export_kw, LARGEST), min(grid.most_import_kw, LARGEST)
        offers: list[tuple[Factor, Factor]] = [
            *sources,
            *([(0.0, self.ensemble.pv_available_kw.T)] if self.site.pv else []),
            *_at_the_meter(inputs, export_kw, import_kw),
        ]
        prices, powers_kw = (
            np.empty((inputs.steps, 1, len(offers))),
            np.empty((*demand_kw.shape, len(offers))),
        )
        for index, (price, power_kw) in enumerate(offers):
            prices[:, 0, index], powers_kw[..., index] = price, power_kw
        order = prices.argsort(axis=2, kind="stable")
        least_kw = (np.reshape(given_kw, (-1, 1)) - demand_kw - export_kw)[..., None]
        spare_kw = np.concatenate((least_kw, np.take_along_axis(powers_kw, order, 2)), axis=2)
        dearest = np.full((inputs.steps, 1, 1), inputs.unserved_per_kwh)
        return spare_kw.cumsum(axis=2), np.concatenate((-dearest, np.sort(prices), dearest), axis=2)

    def _stairs(
        self, stored_kw: Floats, between: Floats, lowest: float, end_value: float
    ) -> Stairs:
        prices = np.empty((*stored_kw.shape[:2], stored_kw.shape[2] + 1))
        prices[..., 0], prices[..., 1:-1] = lowest, between
        prices[..., -1] = max(self.inputs.unserved_per_kwh, end_value)
        stored_kwh = stored_kw * self.inputs.hours[:, None, None]
        return Stairs(stored_kwh, np.maximum.accumulate(prices, axis=2))


def _at_the_meter(
    inputs: Inputs, export_kw: float, import_kw: float
) -> list[tuple[Factor, Factor]]:
    """From the most export upwards: what the grid takes, what peers trade, what the grid gives."""
    buy, sell = inputs.buy_per_kwh, np.minimum(inputs.sell_per_kwh, inputs.buy_per_kwh)
    peers = inputs.peers.get(Commodity.POWER)
    if peers is None or peers.net_kw is None:
        return [(sell, export_kw), (buy, import_kw)]
    net_kw = peers.net_kw.clip(-export_kw, import_kw)[:, None]
    price = np.where(peers.net_kw > 0, peers.buy_per_kwh, peers.sell_per_kwh).clip(sell, buy)
    return [
        (sell, export_kw + net_kw.clip(max=0)),
        (price, abs(net_kw)),
        (buy, import_kw - net_kw.clip(0)),
    ]
