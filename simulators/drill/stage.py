"""The site on which the drills are played: a user's or a built-in one, set to keep busy."""

from dataclasses import replace
from datetime import timedelta
from pathlib import Path

from controller.inputs.scenario import Member, Scenario
from controller.inputs.scenario.loading import scenario_of
from controller.inputs.scenario.member import Source
from controller.inputs.scenario.tables import ScenarioTables
from controller.inputs.series.series import Constant
from controller.runtime.errors import InputError, suggestion
from solver.assets import Battery, Collector, Orc, Site
from solver.state import SiteState

_SUN_W_M2 = 1000.0
_BUY, _STORED, _SELL = 1000.0, 500.0, 100.0
"""Even exporting pays, so a plan runs the ORC whatever demand it reads while the plant ramps."""
LAG_IN_LEASES = 0.25
_USUAL_LEASE, _USUAL_LAG = timedelta(seconds=60), timedelta(seconds=15)
_LATENESS = ("meter_every", "meter_late", "device_every", "device_late", "battery_dead_time")
_LATE_PLANT_S = {"meter_every": 7.0, "meter_late": 1.0, "battery_dead_time": 2.5}
_BUILT_IN = {
    "horizon": {"steps": 1},
    "grid": {"buy_per_kwh": 0, "sell_per_kwh": 0},
    "sites": [
        {
            "name": "plant",
            "collector": {"area_m2": 200, "efficiency": 0.6},
            "orc": {"max_kw": 10, "min_kw": 3, "efficiency": 0.1},
            "battery": {"capacity_kwh": 20, "charge_kw": 10, "discharge_kw": 10},
            "simulator": {"orc_warm_up": "1s", "sensor_noise": 0.005, "battery_derating": 0.1},
        }
    ],
}


def built_in_scenario() -> Scenario:
    return scenario_of(Path("drill"), ScenarioTables.model_validate(_BUILT_IN))


def staged(scenario: Scenario, name: str | None, lease: timedelta) -> Member:
    """Full sun, dear power and more demand than the site can meet, so that all of it runs.

    Only its first ORC and battery are kept, without a tank so that a cloud is felt. All that is
    slow is scaled to the lease.
    """
    fit = {m.name: m for m in scenario.members if any(map(m.site.all, (Orc, Battery)))}
    if not fit or (name and name not in fit):
        cure = suggestion(name or "", fit) if fit else "add one"
        raise InputError(f"--site: needs a site with an ORC or a battery; {cure}")
    member = fit[name] if name else next(iter(fit.values()))
    field, traits = member.site.get(Collector), member.simulator
    orc = next(iter(member.site.all(Orc) if field else ()), None)
    battery = next(iter(member.site.all(Battery)), None)
    orc_kw, battery_kw = orc.max_kw if orc else 0.0, battery.discharge_kw if battery else 0.0
    times = {"min_up": timedelta(), "min_down": lease, "start_cost": 0.0}
    plain = {"name": "", "start_kwh": 0.0, "stop_kwh": 0.0} | (times if orc and orc.min_kw else {})
    site = Site(
        member.name,
        collector=field,
        orc=orc.model_copy(update=plain) if orc else None,
        battery=battery.model_copy(update={"name": "", "end_value_per_kwh": _STORED})
        if battery
        else None,
    )
    brief = lease / 6
    own_lag = max(member.table.reading_lag or scenario.controller.reading_lag, _USUAL_LAG)
    scale = LAG_IN_LEASES * lease / own_lag
    traits = traits.model_copy(
        update={
            "orc_ramp_kw_per_s": orc_kw / brief.total_seconds() or None,
            "battery_ramp_kw_per_s": battery_kw / brief.total_seconds() or None,
            "orc_safe_kw": 0.0,
            "orc_trip_lasts": timedelta(),
            "real": {},
            "detailed": False,
            **{key: min(getattr(traits, key), brief) for key in ("orc_warm_up", "orc_response")},
            "sensor_delay": min(traits.sensor_delay, brief / 2),
            **{key: getattr(traits, key) * scale for key in _LATENESS},
        }
    )
    series = {
        "demand_kw": orc_kw + battery_kw / 2,
        "irradiance_w_m2": _SUN_W_M2,
        "buy_per_kwh": _BUY,
        "sell_per_kwh": _SELL,
    }
    level_kwh = (battery.min_kwh + 2 * battery.top_kwh) / 3 if battery else 0.0
    sources = {key: Source(key, Constant(value)) for key, value in series.items()}
    initial = SiteState(battery_kwh=level_kwh)
    table = member.table.model_copy(update={"reading_lag": None})
    member = replace(member, site=site, simulator=traits, initial=initial, table=table)
    return replace(member, sources=sources, forecasts={})


def behind_a_late_meter(member: Member, lease: timedelta) -> Member:
    """A staged site's battery alone, at half its power, so that it must hold the meter at 0."""
    battery = member.site.get(Battery)
    assert battery
    late = {key: lease * (timedelta(seconds=s) / _USUAL_LEASE) for key, s in _LATE_PLANT_S.items()}
    demand = Source("demand_kw", Constant(battery.discharge_kw / 2))
    return replace(
        member,
        site=Site(member.name, battery=battery),
        simulator=member.simulator.model_copy(update=late | {"sensor_noise": 0.0}),
        sources={**member.sources, "demand_kw": demand},
    )
