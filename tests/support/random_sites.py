"""Seeded random sites, with every asset and with negative and crossed prices."""

from datetime import timedelta

from solver.assets import Battery, Collector, Grid, Orc, Pv, Site, Tank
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
