"""Seeded random sites, with every asset and with negative and crossed prices."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

from solver.assets import Battery, Collector, Grid, HeatNetwork, HeatPump, Orc, Pv, Site, Tank
from solver.assets.load import Load, LoadState
from solver.state import SiteState
from tests.support.sites import inputs


def random_site(rng, name="a", steps=None, hours=None):
    def maybe(value, chance=0.6, otherwise=None):
        return value if rng.random() < chance else otherwise

    uniform = rng.uniform
    steps, hours = steps or int(rng.integers(1, 11)), hours or rng.choice([0.25, 1.0, 2.0])
    switching = {
        "min_kw": uniform(0.5, 3),
        "start_cost": maybe(uniform(0, 0.5), otherwise=0.0),
        "min_up": timedelta(hours=hours * maybe(uniform(0, 4), otherwise=0)),
        "min_down": timedelta(hours=hours * int(rng.integers(4))),
    }
    orc = Orc(
        max_kw=uniform(3, 8),
        efficiency=uniform(0.05, 0.2),
        back_work_ratio=uniform(0, 0.3),
        cost_per_kwh=uniform(0, 0.1),
        **maybe(switching, otherwise={}),
    )
    battery = Battery(
        capacity_kwh=10,
        min_kwh=maybe(uniform(0, 3), otherwise=0),
        max_kwh=maybe(uniform(7, 10)),
        charge_kw=uniform(0, 8),
        discharge_kw=uniform(0, 8),
        charge_efficiency=maybe(uniform(0.7, 1), otherwise=1),
        discharge_efficiency=maybe(uniform(0.7, 1), otherwise=1),
        wear_per_kwh=maybe(uniform(0, 0.03), otherwise=0),
        end_value_per_kwh=uniform(0, 0.3),
        **maybe({"fade": 0.3, "lifetime_throughput_kwh": 30}, 0.3, {}),
    )
    tank = Tank(capacity_kwh=60, loss_per_hour=uniform(0, 0.1), end_value_per_kwh=uniform(0, 0.03))
    site = Site(
        name,
        collector=maybe(Collector(area_m2=100, efficiency=0.7, exchanger_efficiency=0.9), 0.8),
        tank=maybe(tank),
        orc=maybe(orc, 0.8),
        pv=maybe(Pv()),
        battery=maybe(battery, 0.8),
        grid=Grid(import_limit_kw=maybe(uniform(0, 8)), export_limit_kw=maybe(uniform(0, 8))),
    )
    buy = uniform(-0.2, 0.5, steps)
    return site, inputs(
        demand=uniform(-1, 7, steps).clip(0),
        buy=buy,
        sell=buy - uniform(-0.05, 0.3, steps),
        sun=uniform(-300, 1000, steps).clip(0),
        pv=uniform(-2, 6, steps).clip(0) * bool(site.pv),
        hours=hours,
        battery_kwh=uniform(0, 10),
        tank_kwh=uniform(0, 60) * bool(site.tank),
    )


def with_random_loads(rng, site, given):
    """From a time within two days of a clock change in Rome."""
    loads, states = [], dict(given.state.units)
    for name in ("car", "pump")[: rng.integers(1, 3)]:
        opens, max_kw = rng.integers(96), rng.uniform(1, 8)
        ends = (opens, opens + rng.choice([rng.integers(1, 96), rng.integers(88, 97)]))
        load = Load(
            name=name,
            max_kw=max_kw,
            min_kw=float(max_kw * rng.choice([0, 0, rng.random(), 1])),
            energy_kwh=max_kw * rng.uniform(0, 8),
            hours="-".join(f"{end % 96 // 4:02}:{end % 4 * 15:02}" for end in ends),
            zone="Europe/Rome",
            end_value_per_kwh=rng.uniform(0, 0.2),
        )
        loads.append(load)
        states[name] = LoadState(load.energy_kwh * rng.random())
    change = datetime(2026, *[(3, 29), (10, 25)][rng.integers(2)], tzinfo=UTC)
    start_s = change.timestamp() + 900.0 * rng.integers(-96, 96)
    given = replace(given, state=SiteState(states), start_s=start_s)
    return Site(site.name, [*site.units, *loads]), given


def with_random_connection(rng, site, given):
    """With charges and limits by step, partway through a step and a month."""
    steps, uniform = given.steps, rng.uniform
    charges = {
        "peak_per_kw": given.hours[0] * rng.choice([0, uniform(0, 0.5), uniform(0, 4)]),
        "peak_floor_kw": rng.choice([0, uniform(0, 4)]),
        "standing_per_day": rng.choice([0, uniform(0, 2)]),
    }
    limits = (key for key in ("import_limit_kw", "export_limit_kw") if rng.random() < 0.6)
    series = {key: uniform(-1, 9, steps).clip(0) for key in limits}
    series["month"] = 1.0 * (rng.random(steps) < 0.2).cumsum()
    metered_h = rng.choice([0, uniform(0, 1)])
    state = SiteState(
        given.state.units,
        peak_kw=rng.choice([0, uniform(0, 5)]),
        later_peak_kw=rng.choice([0, uniform(0, 3)]),
        step_import_kwh=metered_h * uniform(0, 8),
        step_metered_h=metered_h,
    )
    site = Site(site.name, site.units, grid=site.grid.model_copy(update=charges))
    return site, replace(given, state=state).with_series(series)


def with_random_heat_pump(rng, site, given):
    limits = rng.choice([None, 0.0, 4.0], 2)
    network = HeatNetwork(import_limit_kw=limits[0], export_limit_kw=limits[1])
    site = Site("a", site.units, heat=network, heat_pump=HeatPump(max_kw=rng.uniform(0, 5)))
    ranges = {
        "heat_demand_kw": (0, 12),
        "heat_buy_per_kwh": (0.03, 0.2),
        "heat_sell_per_kwh": (0, 0.05),
        "heat_pump_cop": (1, 5),
    }
    return site, given.with_series({k: rng.uniform(*r, given.steps) for k, r in ranges.items()})
