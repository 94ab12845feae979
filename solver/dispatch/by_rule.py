"""Dispatch without a plan or prices: use the site's own energy first."""

from enum import IntEnum, auto

from solver.assets import Site
from solver.dispatch.conditions import (
    Conditions,
    Setpoints,
    battery_range_kw,
    orc_most_kw,
    orc_range_kw,
    solar_heat_kw,
)
from solver.dispatch.merit_order import Block, Offer
from solver.dispatch.site_offers import SiteOffers, choose_setpoints
from solver.parameters import in_hours


class _Rank(IntEnum):
    """The order in which demand is met, after PV. Ranks stand in for prices."""

    SUN_HEAT = auto()
    EXPORT_LESS = auto()
    CHARGE_LESS = auto()
    TANK_HEAT = auto()
    DISCHARGE = auto()
    IMPORT = auto()


def dispatch_by_rule(site: Site, now: Conditions, hold_hours: float) -> Setpoints:
    """Charge on surplus and discharge on deficit, for the time until the next dispatch."""
    orc = battery = Offer()
    if site.orc:
        sun_kw = solar_heat_kw(site, now) * site.orc.efficiency
        needed = max(sun_kw, now.demand_kw - now.pv_available_kw) >= site.orc.min_kw
        run_hours = max(in_hours(site.orc.min_up), hold_hours)
        lasts = orc_most_kw(site, site.orc, now, run_hours) >= site.orc.min_kw
        wanted = needed and (now.state.orc_running or lasts)
        low, high = orc_range_kw(site, site.orc, now, hold_hours, hold_hours, wanted=wanted)
        from_sun = Block(min(max(sun_kw, low), high), _Rank.SUN_HEAT)
        orc = Offer(low, [from_sun, Block(high, _Rank.TANK_HEAT)])
    if site.battery:
        low, high = battery_range_kw(site.battery, now, hold_hours)
        battery = Offer(low, [Block(0.0, _Rank.CHARGE_LESS), Block(high, _Rank.DISCHARGE)])
    offers = SiteOffers(_Rank.IMPORT, _Rank.EXPORT_LESS, orc, battery)
    return choose_setpoints(offers, site.grid, now, "own energy first, without a plan")
