"""Turns the offers of a site's assets into setpoints that keep the meters' limits."""

from dataclasses import dataclass, replace

from solver.assets import Battery, Site
from solver.dispatch import ranges
from solver.dispatch.conditions import Conditions, Setpoints
from solver.dispatch.limits import NEGLIGIBLE_KW, allocate
from solver.dispatch.merit_order import NOTHING, Block, Offer
from solver.dispatch.meter import Meter
from solver.parameters import LARGEST


@dataclass(frozen=True)
class PowerOffers:
    meter: Meter
    orc: Offer = NOTHING
    battery: Offer = NOTHING
    phase_change: Offer = NOTHING
    water_heater: Offer = NOTHING
    pv_per_kwh: float = 0.0


def choose_power(
    site: Site, offers: PowerOffers, now: Conditions, hours: float, hold_hours: float, why: str
) -> Setpoints:
    """The offers are for `hours`. To keep a limit, what lasts for `hold_hours` is used too."""
    asked, meter, orc, battery = now.overrides, offers.meter, offers.orc, offers.battery
    if site.battery:
        battery = _battery_offer(site.battery, battery, meter, now, hold_hours)
    if site.orc and meter.has_limits and (orc.highest_kw or not site.orc.min_kw):
        orc = orc.with_reserve(orc.lowest_kw, ranges.orc_most_kw(site, site.orc, now, hold_hours))
    assets = {
        "pv": _overridden(Offer(0.0, [Block(now.pv_available_kw, offers.pv_per_kwh)]), asked.pv_kw),
        "orc": _overridden(orc, asked.orc_kw),
        "battery": _overridden(battery, asked.battery_kw),
        "phase_change": _overridden(offers.phase_change, asked.phase_change_kw),
        "water_heater": _overridden(offers.water_heater, asked.water_heater_kw),
    }
    demand_kw = now.demand_kw + ranges.backup_kw(site, now, hours)
    chosen = allocate(meter, assets, demand_kw, now.obedience, machines=("phase_change", "orc"))
    pv_kw, orc_kw, battery_kw, store_kw, water_kw = (chosen.told_kw[name] for name in assets)

    curtailed = pv_kw < now.pv_available_kw - NEGLIGIBLE_KW
    # Even a limit that does not bind now keeps a brightening sky from passing the export limit.
    pv_limit_kw = pv_kw if curtailed else pv_kw + chosen.export_room_kw
    if asked.pv_kw is not None:
        pv_limit_kw = min(pv_limit_kw, asked.pv_kw)
    doing = [
        *_either_way(orc_kw, "running the ORC", ""),
        *(["curtailing PV"] if curtailed else []),
        *_either_way(battery_kw, "discharging", "charging"),
        *_either_way(store_kw, "running the engine", "heating the store"),
        *_either_way(water_kw, "", "heating water"),
        *_either_way(chosen.meter_kw, "importing", "exporting"),
    ]
    reason = f"{', '.join(doing) or 'idle'}: {why}"
    return Setpoints(orc_kw, pv_limit_kw, battery_kw, store_kw, water_kw, reason=reason)


def _battery_offer(
    battery: Battery, offer: Offer, meter: Meter, now: Conditions, hold_hours: float
) -> Offer:
    """Only a limit or an override comes before topping up a battery that is below its band."""
    if top_up_kw := ranges.top_up_kw(battery, now, hold_hours):
        offer = offer.within(-LARGEST, top_up_kw)
    if top_up_kw or meter.has_limits:
        return offer.with_reserve(*ranges.battery_range_kw(battery, now, hold_hours))
    return offer


def choose_heat(
    site: Site,
    meter: Meter,
    solar: Offer,
    boiler_per_kwh: float,
    now: Conditions,
    hours: float,
    power: Setpoints,
) -> Setpoints:
    """Adds the setpoints for heat to those for power."""
    demand_kw, boiler = now.heat_demand_kw, NOTHING
    if site.phase_change:
        demand_kw -= site.phase_change.residual_kw(max(power.phase_change_kw, 0.0))
    if heater := site.water_heater:
        mixing = heater.mixing(now.hot_water_l_h, hours)
        holding_kw = float(mixing.heat_kw(now.state.water_heater_kwh, heater.band_kwh[0]))
        holding_kw += power.water_heater_kw * heater.heater_efficiency
        demand_kw += min(max(holding_kw, 0.0), heater.exchanger_kw)
    if site.boiler:
        boiler = Offer(0.0, [Block(site.boiler.max_kw, boiler_per_kwh)])
    if not meter.sell_per_kwh:  # Heat that nobody pays for stays here.
        meter = replace(meter, most_export_kw=min(meter.most_export_kw, max(-meter.peers_kw, 0.0)))
    offers = {
        "solar_heat": _overridden(solar, now.overrides.solar_heat_kw),
        "boiler": _overridden(boiler, now.overrides.boiler_kw),
    }
    chosen = allocate(meter, offers, demand_kw, now.obedience)
    solar_kw, boiler_kw = (chosen.told_kw[name] for name in offers)
    doing = [
        *_either_way(solar_kw, "using solar heat", "filling the tank"),
        *_either_way(boiler_kw, "firing the boiler", ""),
        *_either_way(chosen.meter_kw, "importing heat", "exporting heat"),
    ]
    reason = "; ".join(filter(None, (power.reason, ", ".join(doing))))
    return replace(power, solar_heat_kw=solar_kw, boiler_kw=boiler_kw, reason=reason)


def _overridden(offer: Offer, power_kw: float | None) -> Offer:
    return offer if power_kw is None else offer.leaning_to(power_kw, LARGEST)


def _either_way(power_kw: float, positive: str, negative: str) -> list[str]:
    return [] if abs(power_kw) <= NEGLIGIBLE_KW else [positive if power_kw > 0 else negative]
