"""Dispatch without a plan or prices: use the site's own energy first."""

from enum import IntEnum, auto

from solver.assets import Orc, Site
from solver.dispatch import ranges
from solver.dispatch.conditions import Conditions, Setpoints
from solver.dispatch.merit_order import NOTHING, Block, Offer
from solver.dispatch.meter import Meter
from solver.dispatch.site_offers import PowerOffers, choose_heat, choose_power
from solver.parameters import in_hours


class _Rank(IntEnum):
    """The order in which demand is met, after PV. Ranks stand in for prices."""

    SUN_HEAT = auto()
    EXPORT_LESS = auto()
    HEAT_LESS = auto()
    CHARGE_LESS = auto()
    TANK_HEAT = auto()
    DISCHARGE = auto()
    ENGINE = auto()
    IMPORT = auto()


def dispatch_by_rule(site: Site, now: Conditions, hours: float) -> Setpoints:
    """Charge on surplus and discharge on deficit, for the time until the next dispatch."""
    battery = store = water = NOTHING
    orc = _orc_offer(site, site.orc, now, hours) if site.orc else NOTHING
    if site.battery:
        low, high = ranges.battery_range_kw(site.battery, now, hours)
        battery = Offer(low, [Block(0.0, _Rank.CHARGE_LESS), Block(high, _Rank.DISCHARGE)])
    if site.phase_change:
        short_kw = now.demand_kw - now.pv_available_kw - orc.highest_kw - battery.highest_kw
        wanted = short_kw >= site.phase_change.min_kw
        low, high = ranges.phase_change_range_kw(site.phase_change, now, hours, wanted=wanted)
        store = Offer(low, [Block(high, _Rank.ENGINE if high > 0 else _Rank.HEAT_LESS)])
    if site.water_heater:
        low, high = ranges.water_heater_range_kw(site, site.water_heater, now, hours)
        water = Offer(low, [Block(high, _Rank.HEAT_LESS)])
    meter = Meter(
        _Rank.IMPORT, _Rank.EXPORT_LESS, site.grid.most_import_kw, site.grid.most_export_kw
    )
    offers = PowerOffers(meter, orc, battery, store, water)
    power = choose_power(site, offers, now, hours, hours, "own energy first, without a plan")
    if site.heat is None:
        return power
    solar = NOTHING
    if site.solar_heat:
        _, high = ranges.solar_heat_range_kw(site, site.solar_heat, now, hours, power.orc_kw)
        solar = Offer(0.0, [Block(high, _Rank.TANK_HEAT)])
    meter = Meter(_Rank.IMPORT, 0.0, site.heat.most_import_kw, 0.0)
    return choose_heat(site, meter, solar, _Rank.ENGINE, now, hours, power)


def _orc_offer(site: Site, orc: Orc, now: Conditions, hours: float) -> Offer:
    """The site's own need for heat comes first."""
    sun_kw = float(orc.net_from(max(ranges.sun_kw(site, now) - now.heat_demand_kw, 0.0)))
    needed = max(sun_kw, now.demand_kw - now.pv_available_kw) >= orc.min_kw
    lasts = ranges.orc_most_kw(site, orc, now, max(in_hours(orc.min_up), hours)) >= orc.min_kw
    wanted = needed and (now.state.orc_running or lasts)
    low, high = ranges.orc_range_kw(site, orc, now, hours, hours, wanted=wanted)
    from_sun = Block(min(max(sun_kw, low), high), _Rank.SUN_HEAT)
    return Offer(
        low, [from_sun] if now.heat_demand_kw > 0 else [from_sun, Block(high, _Rank.TANK_HEAT)]
    )
