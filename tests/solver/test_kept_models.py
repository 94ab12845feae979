from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from solver.milp.cbc import Loaded
from solver.milp.effort import Effort
from solver.milp.kept import forget_models
from solver.planning.rolling import plan_in_windows
from solver.planning.site_planner import plan_site
from tests.support.random_sites import random_site


def test_a_kept_model_always_gives_the_plan_of_a_fresh_one():
    rng = np.random.default_rng(11)
    for _ in range(25):
        site, _ = random_site(rng)
        series = [random_site(rng, steps=8, hours=1)[1] for _ in range(4)]
        # Flat prices make many plans equally good.
        series += [
            replace(each, buy_per_kwh=each.hours * 0.3, sell_per_kwh=each.hours * 0.1)
            for each in series
        ]
        kept = [plan_site(site, given, Effort()) for given in series]
        for given, plan in zip(series, kept, strict=True):
            forget_models()
            fresh = plan_site(site, given, Effort())
            for column in site.columns:
                assert getattr(plan.schedule, column) == approx(
                    getattr(fresh.schedule, column), abs=1e-6
                )


@pytest.mark.parametrize("seed", range(4))
def test_a_rolling_horizon_gives_the_plans_of_fresh_models_all_round_the_ring(seed, monkeypatch):
    rng, weighed, weigh = np.random.default_rng(seed), [], Loaded.weigh
    monkeypatch.setattr(Loaded, "weigh", lambda *call: weighed.append(weigh(*call)))
    for _ in range(5):
        site, whole = random_site(rng, steps=24, hours=1)
        if rng.random() < 0.5:
            whole = replace(whole, buy_per_kwh=whole.hours * 0.3, sell_per_kwh=whole.hours * 0.1)
        rolled = [whole.part(first, first + 6) for first in (*range(9), 8, 3, *range(11, 18))]
        for given, plan in zip(rolled, [plan_site(site, each) for each in rolled], strict=True):
            forget_models()
            fresh = plan_site(site, given)
            assert plan.objective == approx(fresh.objective, abs=1e-6)
            for column in site.columns:
                assert plan.schedule[column] == approx(fresh.schedule[column], abs=1e-6)
    assert weighed


def test_windows_join_into_one_plan_that_is_close_to_the_optimum():
    rng = np.random.default_rng(5)
    for _ in range(6):
        site, given = random_site(rng, steps=30, hours=2)
        best = plan_site(site, given, Effort()).objective
        assert (
            best - 1e-6
            <= plan_in_windows(site, given, Effort()).objective
            <= best + 0.1 + 0.02 * abs(best)
        )


def test_a_model_that_held_another_site_gives_the_plan_of_a_fresh_one():
    rng = np.random.default_rng(12)
    cases = [random_site(rng) for _ in range(70)]
    for (site, given), plan in zip(cases, [plan_site(*case) for case in cases], strict=True):
        forget_models()
        assert plan.objective == approx(plan_site(site, given).objective, abs=1e-6)
