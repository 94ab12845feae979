"""Seeded communities on a summer's day, for planning under a scheme."""

import numpy as np

from solver.assets import Orc, Pv, Site, Tank
from solver.assets.load import Load
from solver.market.formula import Formula
from solver.market.schemes import Rates, Scheme
from tests.support.sites import ONE_KW_OF_HEAT_PER_W_M2, battery, inputs

WHEELING, PREMIUM = 0.03, 0.11
SHARES = {"mill": 0.1, "farm": 0.1, "shop": 0.3, "home": 0.2, "office": 0.3}


def community(rng, kind, steps=12, hours=2, own_tariffs=False):
    """An ORC with a tank, PV with a battery, a battery alone, a car, and a plain consumer."""
    uniform = rng.uniform
    sun = np.sin(np.linspace(-1.5, 4.6, steps)).clip(0) * uniform(0.6, 1, steps)
    spot = uniform(0.06, 0.16, steps)
    spot = spot if hours >= 1 else spot[:: round(1 / hours)].repeat(round(1 / hours))

    def given(kw, **keys):
        fees = uniform(0.12, 0.2) if own_tariffs else 0.14
        return inputs(uniform(0.2, 1.8, steps) * kw, spot + fees, 0.9 * spot, hours=hours, **keys)

    def cells(**keys):
        losses = {"charge_efficiency": 0.95, "discharge_efficiency": 0.95, "wear_per_kwh": 0.01}
        return battery(capacity_kwh=uniform(2, 8) * hours, **losses, **keys)

    mill = Site(
        "mill",
        collector=ONE_KW_OF_HEAT_PER_W_M2,
        tank=Tank(capacity_kwh=uniform(20, 80) * hours, loss_per_hour=0.01, end_value_per_kwh=0),
        orc=Orc(max_kw=8, efficiency=0.1, cost_per_kwh=0.02),
    )
    car = Load(
        name="car",
        max_kw=4,
        energy_kwh=3 * hours,
        hours="00:00-00:00",
        zone="UTC",
        end_value_per_kwh=0.3,
    )
    return [
        (mill, given(1, sun=sun * uniform(40, 120))),
        (
            Site("farm", pv=Pv(), battery=cells(grid_charging=kind != "premium")),
            given(1, pv=sun * uniform(4, 12)),
        ),
        (Site("shop", battery=cells()), given(2)),
        (Site("home", [car]), given(0.5)),
        (Site("office"), given(2)),
    ]


def formula_for(kind, steps, netted=1):
    plants = ("farm", "mill")
    scheme = Scheme(kind=kind, wheeling_per_kwh=WHEELING, shares=SHARES, plants=(plants,))
    premiums = dict.fromkeys(plants, np.full(steps, PREMIUM))
    return Formula(scheme, Rates(np.arange(steps) // netted, np.full(steps, 0.15), premiums))
