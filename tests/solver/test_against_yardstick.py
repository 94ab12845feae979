import numpy as np
import pytest
from pytest import approx

from solver.milp.effort import Effort
from solver.planning.site_planner import plan_site
from tests.support.random_sites import random_site
from tests.support.yardstick import Yardstick


@pytest.mark.parametrize("seed", range(4))
def test_random_sites_balance_and_match_an_independent_model(seed):
    rng = np.random.default_rng(seed)
    for _ in range(50):
        site, inputs = random_site(rng)
        plan = plan_site(site, inputs, Effort())
        yardstick = Yardstick()
        yardstick.add_site(site, inputs)
        assert plan.status == "optimal"
        assert plan.objective == approx(yardstick.optimum(), abs=2e-4), site

        flows = plan.schedule
        supply = flows.orc_kw + flows.pv_kw + flows.discharge_kw + flows.import_kw
        use = inputs.demand_kw - flows.unserved_kw + flows.charge_kw + flows.export_kw
        assert supply == approx(use, abs=1e-6)
        assert flows.charge_kw @ flows.discharge_kw + flows.import_kw @ flows.export_kw < 1e-5
