"""What each asset can keep up for some hours from now. Every way of dispatching keeps to these."""

from solver.assets import Battery, Orc, PhaseChange, Site, SolarHeat, WaterHeater
from solver.dispatch.conditions import Conditions

Range = tuple[float, float]

_TOP_UP_BELOW, _TOP_UP_AT = 0.005, 0.2
"""Shares of a battery's capacity below its band, and of its charging power."""
_WELL_WITHIN = 0.9
"""A share of the import limit. A machine that keeps the limit runs on until the site is below."""


def battery_range_kw(battery: Battery, now: Conditions, hours: float) -> Range:
    """From the most charging to the most discharging."""
    floor, ceiling = battery.band_kwh(now.state)
    room_kw = (ceiling - now.state.battery_kwh) / (hours * battery.charge_efficiency)
    stock_kw = (now.state.battery_kwh - floor) * battery.discharge_efficiency / hours
    return (
        -min(battery.charge_kw, now.charge_limit_kw, room_kw),
        min(battery.discharge_kw, now.discharge_limit_kw, stock_kw),
    )


def is_at_its_floor(battery: Battery, now: Conditions) -> bool:
    above_kwh = now.state.battery_kwh - battery.min_kwh
    return battery.min_kwh > 0 and above_kwh < _TOP_UP_BELOW * battery.capacity_kwh


def top_up_kw(battery: Battery, now: Conditions, hold_hours: float) -> float:
    """The power, at most 0, that brings a battery back into its band after it has drained."""
    short_kwh = battery.min_kwh - now.state.battery_kwh
    begun = now.previous is not None and now.previous.battery_kw < 0
    if short_kwh <= (1e-6 if begun else _TOP_UP_BELOW * battery.capacity_kwh):
        return 0.0
    filling_kw = short_kwh / (hold_hours * battery.charge_efficiency)
    lowest_kw, _ = battery_range_kw(battery, now, hold_hours)
    return max(-filling_kw, -_TOP_UP_AT * battery.charge_kw, lowest_kw)


def keeps_import_limit(site: Site, now: Conditions, hold_hours: float, *, running: bool) -> bool:
    """Whether a machine is needed for that. A passing peak starts none."""
    if site.grid.import_limit_kw is None or not (running or now.stays_past_import_limit):
        return False
    most_kw = {"pv": now.pv_available_kw}
    if site.battery:
        most_kw["battery"] = battery_range_kw(site.battery, now, hold_hours)[1]
    for name in most_kw.keys() & now.obedience.keys():
        most_kw[name] = min(most_kw[name], now.obedience[name].most_kw)
    import_kw = now.demand_kw - sum(most_kw.values())
    return import_kw > site.grid.import_limit_kw * (_WELL_WITHIN if running else 1.0)


def sun_kw(site: Site, now: Conditions) -> float:
    field = site.collector
    return (
        float(field.available_kw(now.irradiance_w_m2, now.air_c, now.state.tank_kwh))
        if field
        else 0.0
    )


def stock_kw(site: Site, now: Conditions, hours: float) -> float:
    """The heat of the sun and the tank. Hot water that the low tank cannot give comes first."""
    kept = (1 - site.tank.loss_per_hour) ** hours if site.tank else 0.0
    return sun_kw(site, now) + kept * now.state.tank_kwh / hours - _water_kw(site, now, hours)


def backup_kw(site: Site, now: Conditions, hours: float) -> float:
    """The power that hot water will take for want of heat."""
    return max(-stock_kw(site, now, hours), 0.0) if site.hot_water else 0.0


def orc_most_kw(site: Site, orc: Orc, now: Conditions, hours: float) -> float:
    if now.state.orc_tripped:
        return 0.0
    heat_kw = max(stock_kw(site, now, hours) - orc.stop_kwh / hours, 0.0)
    return min(orc.max_kw, now.orc_limit_kw, float(orc.net_from(heat_kw)))


def orc_range_kw(
    site: Site, orc: Orc, now: Conditions, hours: float, hold_hours: float, *, wanted: bool
) -> Range:
    """The import limit overrules a wish, minimum times overrule both, and heat overrules all.

    `hold_hours` is the time until the next dispatch.
    """
    most_kw, state = orc_most_kw(site, orc, now, hours), now.state
    if not orc.min_kw:
        return 0.0, most_kw
    if now.overrides.orc_kw is not None:
        wanted = now.overrides.orc_kw > 0
    wanted = wanted or keeps_import_limit(site, now, hold_hours, running=state.orc_running)
    on = state.orc_running if orc.held_for(state) else wanted
    # A run may use the last of the heat; a start needs enough for the whole stretch.
    possible_kw = orc_most_kw(site, orc, now, hold_hours) if state.orc_running else most_kw
    hot_enough = state.orc_running or state.tank_kwh >= orc.start_kwh - 1e-6
    if on and hot_enough and possible_kw >= orc.min_kw - 1e-6:
        return orc.min_kw, max(orc.min_kw, most_kw)
    return 0.0, 0.0


def phase_change_range_kw(
    store: PhaseChange, now: Conditions, hours: float, *, wanted: bool
) -> Range:
    """The engine's if it is wanted and can run, and otherwise the heater's."""
    if now.overrides.phase_change_kw is not None:
        wanted = now.overrides.phase_change_kw > 0
    left_kw = now.state.phase_change_kwh / hours - store.idle_loss_kw
    most_kw = min(store.max_kw, left_kw * store.engine_efficiency)
    if wanted and most_kw >= store.min_kw - 1e-6:
        return store.min_kw, max(most_kw, store.min_kw)
    room_kw = max(store.capacity_kwh / hours - left_kw, 0.0) / store.heater_efficiency
    return -min(store.heater_kw, room_kw), min(left_kw / store.heater_efficiency, 0.0)


def water_heater_kw(heater: WaterHeater, now: Conditions, hours: float, target_kwh: float) -> float:
    """The heater's power, at most 0, that takes the water as near to a level as it can."""
    heat_kw = heater.mixing(now.hot_water_l_h, hours).heat_kw(
        now.state.water_heater_kwh, target_kwh
    )
    return -min(max(float(heat_kw) / heater.heater_efficiency, 0.0), heater.heater_kw)


def water_heater_range_kw(site: Site, heater: WaterHeater, now: Conditions, hours: float) -> Range:
    floor, ceiling = heater.band_kwh
    least_kw = water_heater_kw(heater, now, hours, floor)
    by_exchanger_kw = heater.exchanger_kw / heater.heater_efficiency if site.heat else 0.0
    return water_heater_kw(heater, now, hours, ceiling), min(least_kw + by_exchanger_kw, 0.0)


def solar_heat_range_kw(
    site: Site, exchanger: SolarHeat, now: Conditions, hours: float, orc_kw: float
) -> Range:
    """With the ORC at `orc_kw`."""
    left_kw = stock_kw(site, now, hours)
    if site.orc and orc_kw:
        left_kw -= float(site.orc.heat_for(orc_kw)) + site.orc.stop_kwh / hours
    room_kw = site.tank.capacity_kwh / hours - left_kw if site.tank else 0.0
    return -min(exchanger.intake_kw, max(room_kw, 0.0)), min(exchanger.max_kw, max(left_kw, 0.0))


def _water_kw(site: Site, now: Conditions, hours: float) -> float:
    if site.hot_water is None:
        return 0.0
    return max(now.hot_water_l_h * site.hot_water.kwh_per_l - now.state.low_tank_kwh / hours, 0.0)
