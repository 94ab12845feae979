"""What dispatch is given, what it decides, and the limits that any decision keeps to."""

from dataclasses import dataclass
from math import inf

from solver.assets import Battery, Orc, Site
from solver.inputs import SiteState


@dataclass(frozen=True)
class Setpoints:
    """Power into the site's bus: a battery that charges has a negative one."""

    orc_kw: float = 0.0
    pv_limit_kw: float = inf
    battery_kw: float = 0.0
    reason: str = ""


@dataclass(frozen=True)
class Overrides:
    """Powers that an operator asks for. They overrule prices, but no limit."""

    orc_kw: float | None = None
    pv_kw: float | None = None
    battery_kw: float | None = None


@dataclass(frozen=True)
class Conditions:
    """A site as it is measured now."""

    state: SiteState
    demand_kw: float
    irradiance_w_m2: float = 0.0
    pv_available_kw: float = 0.0
    orc_limit_kw: float = inf
    charge_limit_kw: float = inf
    discharge_limit_kw: float = inf
    previous: Setpoints | None = None
    overrides: Overrides = Overrides()


def battery_range_kw(battery: Battery, now: Conditions, hours: float) -> tuple[float, float]:
    """From the most charging to the most discharging that the battery can keep up that long."""
    floor, ceiling = battery.band_kwh(now.state)
    room_kw = (ceiling - now.state.battery_kwh) / (hours * battery.charge_efficiency)
    stock_kw = (now.state.battery_kwh - floor) * battery.discharge_efficiency / hours
    return (
        -min(battery.charge_kw, now.charge_limit_kw, room_kw),
        min(battery.discharge_kw, now.discharge_limit_kw, stock_kw),
    )


def solar_heat_kw(site: Site, now: Conditions) -> float:
    return site.collector.heat_kw(now.irradiance_w_m2) if site.collector else 0.0


def orc_most_kw(site: Site, orc: Orc, now: Conditions, hours: float) -> float:
    """The most that the ORC can make for that long from the sun and the tank."""
    if now.state.orc_tripped:
        return 0.0
    kept = (1 - site.tank.loss_per_hour) ** hours if site.tank else 0.0
    heat_kw = solar_heat_kw(site, now) + kept * now.state.tank_kwh / hours
    return min(orc.max_kw, now.orc_limit_kw, heat_kw * orc.efficiency)


def orc_range_kw(
    site: Site, orc: Orc, now: Conditions, hours: float, hold_hours: float, *, wanted: bool
) -> tuple[float, float]:
    """The ORC's range over `hours`. Minimum times overrule a wish, and heat overrules both.

    `hold_hours` is the time until the next dispatch.
    """
    most_kw = orc_most_kw(site, orc, now, hours)
    if not orc.min_kw:
        return 0.0, most_kw
    if now.overrides.orc_kw is not None:
        wanted = now.overrides.orc_kw > 0
    on = now.state.orc_running if orc.held_for(now.state) else wanted
    # A run may use the last of the heat; a start needs enough for the whole stretch.
    possible_kw = orc_most_kw(site, orc, now, hold_hours) if now.state.orc_running else most_kw
    if on and possible_kw >= orc.min_kw - 1e-6:
        return orc.min_kw, max(orc.min_kw, most_kw)
    return 0.0, 0.0
