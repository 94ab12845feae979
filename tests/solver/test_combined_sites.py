"""Sites that have the grid's charges, a hybrid inverter, loads and a heat pump at once."""

from collections import Counter

import numpy as np
import pytest
from pytest import approx

from solver.milp.effort import Effort
from solver.planning.site_planner import plan_site
from tests.support.hybrid_sites import HybridYardstick, random_hybrid
from tests.support.random_sites import (
    with_random_connection,
    with_random_heat_pump,
    with_random_loads,
)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(2))
def test_random_sites_with_everything_match_an_independent_model(seed):
    rng, used = np.random.default_rng(seed), Counter()
    for _ in range(30):
        site, given = with_random_loads(rng, *random_hybrid(rng))
        if rng.random() < 0.5:
            site, given = with_random_heat_pump(rng, site, given)
        site, given = with_random_connection(rng, site, given)
        planned, yardstick = plan_site(site, given, Effort()), HybridYardstick()
        yardstick.add_site(site, given)
        assert planned.objective == approx(yardstick.optimum(), abs=1e-3), site
        used.update(key for key, values in planned.schedule.columns.items() if values.any())
    assert min(used[key] for key in ("car.load_kw", "heat_pump_kw", "one.charge_kw")) > 5
