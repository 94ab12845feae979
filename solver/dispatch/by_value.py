"""Dispatch under a policy: answer the meters with what stored energy is worth."""

from dataclasses import dataclass, replace

import numpy as np

from solver.assets import Battery, HeatNetwork, Orc, PhaseChange, Site, SolarHeat, WaterHeater
from solver.dispatch import ranges
from solver.dispatch.conditions import Conditions, Setpoints
from solver.dispatch.curves import ValueCurves
from solver.dispatch.merit_order import NOTHING, Block, Offer
from solver.dispatch.meter import Meter
from solver.dispatch.policy import Policy
from solver.dispatch.site_offers import PowerOffers, choose_heat, choose_power
from solver.inputs import Commodity, Floats

_WORTH_A_MOVE = 0.004
"""A setpoint moves only for a gain above this share of the price, so that it does not flap."""
_TIE_BREAK = 1e-5
"""Above the rounding in the curves, so that between equals the plan decides."""


def dispatch_by_value(
    site: Site, policy: Policy, step: int, now: Conditions, hours: float, hold_hours: float
) -> Setpoints:
    """The cheapest setpoints if the present readings last for the `hours` left of the step."""
    moment = _Moment(site, policy, step, now, hours)
    meter = Meter.planned(site.grid, Commodity.POWER, policy.inputs, step)
    why = f"the grid asks {meter.buy_per_kwh:.3f} and pays {meter.sell_per_kwh:.3f}"
    orc = moment.orc_offer(site.orc, hold_hours) if site.orc else NOTHING
    battery = store = water = NOTHING
    if site.battery and policy.battery:
        battery = moment.battery_offer(site.battery, policy.battery)
        why += (
            f", a stored kWh is worth {float(policy.battery.at(step, now.state.battery_kwh)):.3f}"
        )
    if site.phase_change and policy.phase_change:
        store = moment.phase_change_offer(site.phase_change, policy.phase_change)
    if site.water_heater:
        water = moment.water_heater_offer(site.water_heater)
    if abs(meter.peers_kw) > 1e-3:
        why += f", peers {'supply' if meter.peers_kw > 0 else 'take'} {abs(meter.peers_kw):.2f} kW"
    if before := now.previous:
        margin = _WORTH_A_MOVE * abs(meter.buy_per_kwh)
        orc = orc.leaning_to(before.orc_kw, margin)
        if not (site.battery and ranges.is_at_its_floor(site.battery, now)):  # A top-up must end.
            battery = battery.leaning_to(before.battery_kw, margin)
        store = store.leaning_to(before.phase_change_kw, margin)
    pv_per_kwh = -site.pv.curtailment_per_kwh if site.pv else 0.0
    power = choose_power(
        site,
        PowerOffers(meter, orc, battery, store, water, pv_per_kwh),
        now,
        hours,
        hold_hours,
        why,
    )
    planned_heat = site.heat if policy.inputs.heat_demand_kw is not None else None
    return moment.with_heat(planned_heat, power) if planned_heat else power


@dataclass(frozen=True)
class _Moment:
    site: Site
    policy: Policy
    step: int
    now: Conditions
    hours: float

    def battery_offer(self, battery: Battery, curves: ValueCurves) -> Offer:
        range_kw = ranges.battery_range_kw(battery, self.now, self.hours)
        offer = self._store_offer(battery, curves, self.now.state.battery_kwh, range_kw)
        return offer.leaning_to(
            self._planned("discharge_kw") - self._planned("charge_kw"), _TIE_BREAK
        )

    def phase_change_offer(self, store: PhaseChange, curves: ValueCurves) -> Offer:
        wanted = self._planned("engine_on") > 0.5
        range_kw = ranges.phase_change_range_kw(store, self.now, self.hours, wanted=wanted)
        level_kwh = self.now.state.phase_change_kwh - store.idle_loss_kw * self.hours
        offer = self._store_offer(store.as_battery, curves, level_kwh, range_kw)
        # The curves leave out the engine's heat, so the plan has more of a say.
        margin = 0.1 * abs(self.policy.inputs.buy_per_kwh.item(self.step))
        return offer.leaning_to(self._planned("engine_kw") - self._planned("heater_kw"), margin)

    def water_heater_offer(self, heater: WaterHeater) -> Offer:
        """It makes for the planned temperature, and gives way only to the import limit."""
        low, high = ranges.water_heater_range_kw(self.site, heater, self.now, self.hours)
        target_kw = ranges.water_heater_kw(
            heater, self.now, self.hours, self._planned("water_heater_kwh")
        )
        target_kw += self._planned("exchanger_kw") / heater.heater_efficiency
        target_kw = min(max(target_kw * (self._planned("water_heater_kw") > 0), low), high)
        return Offer(target_kw, [Block(high, self.policy.inputs.unserved_per_kwh)])

    def orc_offer(self, orc: Orc, hold_hours: float) -> Offer:
        """Heat costs what it would be worth in the tank, and nothing if the tank cannot hold it."""
        site, now, hours = self.site, self.now, self.hours
        low, high = ranges.orc_range_kw(
            site, orc, now, hours, hold_hours, wanted=self._planned("orc_on") > 0.5
        )
        left_kw = ranges.stock_kw(site, now, hours) - max(self._planned("solar_heat_kw"), 0.0)
        high = (
            min(high, max(low, float(orc.net_from(max(left_kw, 0.0))))) if site.solar_heat else high
        )
        if (curves := self.policy.tank) is None:
            return Offer(low, [Block(high, orc.cost_per_net_kwh)]).leaning_to(
                self._planned("orc_kw"), _TIE_BREAK
            )
        cuts_kw = np.append(
            orc.net_from(left_kw - curves.levels_kwh / hours), [net for net, _ in orc.part_load]
        )
        edges_kw, middles_kw = _blocks_between((low, high), cuts_kw)
        heat_per_kwh = np.diff(orc.heat_for(edges_kw)) / np.maximum(np.diff(edges_kw), 1e-12)
        value = self._tank_value(curves, left_kw - orc.heat_for(middles_kw))
        offer = _offer(edges_kw, orc.cost_per_net_kwh + value * heat_per_kwh)
        return offer.leaning_to(self._planned("orc_kw"), _TIE_BREAK)

    def with_heat(self, network: HeatNetwork, power: Setpoints) -> Setpoints:
        site = self.site
        meter = Meter.planned(network, Commodity.HEAT, self.policy.inputs, self.step)
        solar = self._solar_offer(site.solar_heat, power.orc_kw) if site.solar_heat else NOTHING
        if network.peak_per_kw:
            peak_kw = max(
                self.now.state.heat_peak_kw, float(self.policy.plan.schedule.heat_import_kw.max())
            )
            meter = replace(meter, most_import_kw=min(meter.most_import_kw, peak_kw))
        boiler_per_kwh = site.boiler.cost_per_kwh if site.boiler else 0.0
        if site.boiler and site.boiler.is_backup:
            # Only what peers have agreed to send is in the network.
            meter = replace(meter, most_import_kw=max(meter.peers_kw, 0.0))
            boiler_per_kwh += _TIE_BREAK
        return choose_heat(site, meter, solar, boiler_per_kwh, self.now, self.hours, power)

    def _solar_offer(self, exchanger: SolarHeat, orc_kw: float) -> Offer:
        site, now, hours, curves = self.site, self.now, self.hours, self.policy.tank
        low, high = ranges.solar_heat_range_kw(site, exchanger, now, hours, orc_kw)
        if curves is None:
            return Offer(low, [Block(high, -_TIE_BREAK)])
        left_kw = ranges.stock_kw(site, now, hours) - (
            float(site.orc.heat_for(orc_kw)) if site.orc else 0.0
        )
        edges_kw, middles_kw = _blocks_between((low, high), left_kw - curves.levels_kwh / hours)
        offer = _offer(edges_kw, self._tank_value(curves, left_kw - middles_kw))
        return offer.leaning_to(self._planned("solar_heat_kw"), _TIE_BREAK)

    def _store_offer(
        self, battery: Battery, curves: ValueCurves, level_kwh: float, range_kw: ranges.Range
    ) -> Offer:
        """Each block takes the level at the end of the step through one cell of the curve."""
        inward, outward = battery.charge_efficiency, battery.discharge_efficiency
        drawn_kw = (level_kwh - curves.levels_kwh) / self.hours
        crossings_kw = np.append(drawn_kw * np.where(drawn_kw > 0, outward, 1 / inward), 0.0)
        edges_kw, middles_kw = _blocks_between(range_kw, crossings_kw)
        drawn_per_kwh = np.where(middles_kw > 0, 1 / outward, inward)
        value = curves.at(self.step, level_kwh - middles_kw * drawn_per_kwh * self.hours)
        return _offer(edges_kw, value * drawn_per_kwh + np.sign(middles_kw) * battery.wear_per_kwh)

    def _tank_value(self, curves: ValueCurves, left_kw: Floats) -> Floats:
        left_kwh = left_kw * self.hours
        return np.where(left_kwh > curves.levels_kwh[-1], 0.0, curves.at(self.step, left_kwh))

    def _planned(self, column: str) -> float:
        return float(getattr(self.policy.plan.schedule, column)[self.step])


def _blocks_between(range_kw: ranges.Range, cuts_kw: Floats) -> tuple[Floats, Floats]:
    lowest, highest = range_kw
    inside = np.sort(cuts_kw[(cuts_kw > lowest + 1e-9) & (cuts_kw < highest - 1e-9)])
    edges = np.concatenate(([lowest], inside, [highest]))
    return edges, (edges[:-1] + edges[1:]) / 2


def _offer(edges_kw: Floats, prices: Floats) -> Offer:
    return Offer(float(edges_kw[0]), list(map(Block, edges_kw[1:].tolist(), prices.tolist())))
