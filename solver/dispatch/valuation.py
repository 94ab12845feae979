"""The merit order by which a site fills each of its stores, and the values that follow.

Each store is valued with the others running as scheduled.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from solver.assets import Battery, Orc, PhaseChange, Site, SolarHeat, Tank
from solver.dispatch.curves import MeritOrder, ValueCurves, work_backwards
from solver.inputs import Commodity, Ensemble, Floats, Inputs
from solver.milp.expression import Factor
from solver.parameters import LARGEST
from solver.schedule import Schedule

Source: TypeAlias = tuple[Factor, Factor]
"""A price by step, and a power by step and trajectory."""


@dataclass(frozen=True, eq=False)
class Valuation:
    site: Site
    inputs: Inputs
    ensemble: Ensemble
    schedule: Schedule

    def of_battery(self, battery: Battery) -> ValueCurves:
        own_kw = self.schedule.discharge_kw - self.schedule.charge_kw
        band = battery.band_kwh(self.inputs.state)
        return self._of_store(battery, own_kw, (-battery.discharge_kw, battery.charge_kw), band)

    def of_phase_change(self, store: PhaseChange) -> ValueCurves:
        on = self.schedule.engine_on[:, None, None]
        taken_kw = (-on * store.max_kw, (1 - on) * store.heater_kw - on * store.min_kw)
        own_kw = self.schedule.engine_kw - self.schedule.heater_kw
        return self._of_store(
            store.as_battery, own_kw, taken_kw, (0.0, store.capacity_kwh), store.idle_loss_kw
        )

    def of_tank(self, tank: Tank) -> ValueCurves:
        """Each use of heat falls away as stored heat gets dearer. The ORC runs when scheduled."""
        site, inputs, schedule = self.site, self.inputs, self.schedule
        uses = []
        if site.orc:
            uses.append(self._by_orc(site.orc))
        if site.solar_heat:
            uses.append(self._by_heat_demand(site.solar_heat))
        if site.hot_water:
            need_kw = (schedule.tank_water_kw + schedule.backup_kw)[:, None, None] * np.array(
                [1, 0]
            )
            uses.append((need_kw, inputs.buy_per_kwh[:, None, None]))
        shape = self._collected_kw.shape
        most_kw = self._collected_kw - sum(used_kw[..., 0] for used_kw, _ in uses)
        saved_kw = np.concatenate(
            [np.broadcast_to(-np.diff(kw), (*shape, kw.shape[2] - 1)) for kw, _ in uses], axis=2
        )
        prices = np.concatenate([np.broadcast_to(p, (*shape, p.shape[2])) for _, p in uses], axis=2)
        order = prices.argsort(axis=2, kind="stable")
        rises_kw = np.concatenate(
            (most_kw[..., None], np.take_along_axis(saved_kw, order, 2)), axis=2
        )
        end_value = tank.end_value_per_kwh or 0.0
        band = (0.0, tank.ceiling_kwh(inputs.state))
        # Heat is never worth less than nothing, since the collectors can be defocused.
        merit_order = self._merit_order(rises_kw.cumsum(axis=2), np.sort(prices), 0.0, end_value)
        kept = (tank.retention(inputs.hours) - self._by_level[1] * inputs.hours).clip(0.1).round(4)
        return work_backwards(merit_order, inputs.hours, band, end_value, kept)

    def _of_store(
        self,
        store: Battery,
        own_kw: Floats,
        taken_kw: tuple[Factor, Factor],
        band_kwh: tuple[float, float],
        loss_kw: float = 0.0,
    ) -> ValueCurves:
        """An ORC that has the sun to itself and no tank follows it."""
        site, inputs, schedule = self.site, self.inputs, self.schedule
        given_kw, sources = self._scheduled_kw - own_kw, list[Source]()
        if (
            site.orc
            and not (site.tank or site.solar_heat or site.hot_water)
            and schedule.orc_on.any()
        ):
            sun_kw = np.minimum(site.orc.net_from(self._collected_kw), site.orc.max_kw)
            given_kw = given_kw - schedule.orc_kw
            sources = [(site.orc.cost_per_net_kwh, sun_kw * (sun_kw >= site.orc.min_kw))]
        spare_kw, prices = self._spare_power(given_kw, sources)

        # Standing still is a segment of its own, between discharging and charging.
        power_kw = np.concatenate((spare_kw, 0 * spare_kw[..., :1]), axis=2)
        power_kw = np.clip(np.sort(power_kw, axis=2), *taken_kw)
        inward, outward = store.charge_efficiency, store.discharge_efficiency
        charging = (prices[..., :-1] + store.wear_per_kwh) / inward
        discharging = (prices[..., 1:] - store.wear_per_kwh) * outward
        between = np.where(power_kw[..., 1:] > 0, charging, discharging)
        stored_kw = power_kw * np.where(power_kw > 0, inward, 1 / outward) - loss_kw
        end_value = store.end_value_per_kwh or 0.0
        merit_order = self._merit_order(
            stored_kw, between, -inputs.unserved_per_kwh - abs(end_value), end_value
        )
        return work_backwards(merit_order, inputs.hours, band_kwh, end_value)

    def _by_orc(self, orc: Orc) -> tuple[Floats, Floats]:
        """The heat that it uses, falling, and the worth of heat at which it falls."""
        spare_kw, prices = self._spare_power(self._scheduled_kw - self.schedule.orc_kw, [])
        on = (self.schedule.orc_on if orc.min_kw else np.ones(self.inputs.steps))[:, None, None]
        orc_kw = np.clip(-spare_kw, on * orc.min_kw, on * orc.max_kw)
        heat_kw = orc.heat_for(orc_kw)
        efficiency = (
            np.diff(orc_kw) / np.minimum(np.diff(heat_kw), -1e-9)
            if orc.part_load
            else orc.efficiency
        )
        return heat_kw, efficiency * (prices[..., 1:-1] - orc.cost_per_net_kwh)

    def _by_heat_demand(self, exchanger: SolarHeat) -> tuple[Floats, Floats]:
        boiler, schedule = self.site.boiler, self.schedule
        assert self.ensemble.heat_demand_kw is not None
        sources: list[Source] = (
            [(boiler.cost_per_kwh, boiler.max_kw)] if boiler and not boiler.is_backup else []
        )
        own_kw = (schedule.recovered_kw - schedule.exchanger_kw)[
            :, None
        ] - self.ensemble.heat_demand_kw.T
        spare_kw, prices = self._spare(Commodity.HEAT, own_kw, sources)
        return np.clip(-spare_kw, -exchanger.intake_kw, exchanger.max_kw), prices[..., 1:-1]

    @cached_property
    def _by_level(self) -> tuple[Floats, Floats]:
        """The collectors' heat by step and trajectory, and by step its fall as the tank fills."""
        irradiance = self.ensemble.irradiance_w_m2.T
        collector = self.site.collector
        air_c = self.inputs.air_c
        heat_kw, less_per_h = (
            collector.by_level(irradiance, None if air_c is None else air_c[:, None])
            if collector
            else (0.0, 0.0)
        )
        return heat_kw + 0 * irradiance, (less_per_h + 0 * irradiance).mean(axis=1)

    @property
    def _collected_kw(self) -> Floats:
        return self._by_level[0]

    @property
    def _scheduled_kw(self) -> Floats:
        """The power of all assets but the PV."""
        schedule = self.schedule
        metered_kw = schedule.import_kw + schedule.unserved_kw - schedule.export_kw
        return self.inputs.demand_kw - metered_kw - schedule.pv_kw

    def _spare_power(self, given_kw: Floats, sources: Sequence[Source]) -> tuple[Floats, Floats]:
        if pv := self.site.pv:
            sources = [*sources, (-pv.curtailment_per_kwh, self.ensemble.pv_available_kw.T)]
        return self._spare(Commodity.POWER, given_kw[:, None] - self.ensemble.demand_kw.T, sources)

    def _spare(
        self, commodity: Commodity, own_kw: Floats, sources: Sequence[Source]
    ) -> tuple[Floats, Floats]:
        """What the rest of a bus has to spare, rising as it gets dearer, and at what prices."""
        inputs, connection = self.inputs, self.site.connections[commodity]
        export_kw = min(connection.most_export_kw, LARGEST)
        import_kw = min(connection.most_import_kw, LARGEST)
        offers = [*sources, *_at_the_meter(inputs, commodity, export_kw, import_kw)]
        prices = np.empty((inputs.steps, 1, len(offers)))
        powers_kw = np.empty((*own_kw.shape, len(offers)))
        for index, (price, power_kw) in enumerate(offers):
            prices[:, 0, index], powers_kw[..., index] = price, power_kw
        order = prices.argsort(axis=2, kind="stable")
        least_kw = (own_kw - export_kw)[..., None]
        spare_kw = np.concatenate((least_kw, np.take_along_axis(powers_kw, order, 2)), axis=2)
        dearest = np.full((inputs.steps, 1, 1), inputs.unserved_per_kwh)
        return spare_kw.cumsum(axis=2), np.concatenate((-dearest, np.sort(prices), dearest), axis=2)

    def _merit_order(
        self, stored_kw: Floats, between: Floats, lowest: float, end_value: float
    ) -> MeritOrder:
        prices = np.empty((*stored_kw.shape[:2], stored_kw.shape[2] + 1))
        prices[..., 0], prices[..., 1:-1] = lowest, between
        prices[..., -1] = max(self.inputs.unserved_per_kwh, end_value)
        stored_kwh = stored_kw * self.inputs.hours[:, None, None]
        return MeritOrder(stored_kwh, np.maximum.accumulate(prices, axis=2))


def _at_the_meter(
    inputs: Inputs, commodity: Commodity, export_kw: float, import_kw: float
) -> list[Source]:
    """From the most export upwards: what the grid takes, what peers trade, what the grid gives."""
    (buy, sell), peers = inputs.tariff(commodity), inputs.peers.get(commodity)
    sell = np.minimum(sell, buy)
    if peers is None or peers.net_kw is None:
        return [(sell, export_kw), (buy, import_kw)]
    net_kw = peers.net_kw.clip(-export_kw, import_kw)[:, None]
    price = np.where(peers.net_kw > 0, peers.buy_per_kwh, peers.sell_per_kwh).clip(sell, buy)
    return [
        (sell, export_kw + net_kw.clip(max=0)),
        (price, abs(net_kw)),
        (buy, import_kw - net_kw.clip(0)),
    ]
