from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from pytest import approx

from solver.assets import Orc, Site, Tank
from solver.milp.effort import Effort
from solver.planning.site_planner import plan_site
from solver.state import SiteState
from tests.support.sites import ONE_KW_OF_HEAT_PER_W_M2, battery, inputs

SHORT = Effort(exact_steps=4)
HOME = Site(
    "home",
    collector=ONE_KW_OF_HEAT_PER_W_M2,
    tank=Tank(capacity_kwh=60, loss_per_hour=0.01, end_value_per_kwh=0),
    orc=Orc(max_kw=2, min_kw=0.8, efficiency=0.1, start_cost=0.05, min_up=timedelta(hours=2)),
    battery=battery(charge_efficiency=0.95, discharge_efficiency=0.95, wear_per_kwh=0.01),
)


@pytest.fixture(scope="module")
def days():
    """Generated days of broken cloud, each with its exact plan."""
    rng, cases = np.random.default_rng(2), []
    for _ in range(12):
        sun = np.roll(np.sin(np.arange(24) * np.pi / 12).clip(0), rng.integers(12))
        buy = rng.uniform(0.2, 0.3, 24)
        given = inputs(rng.uniform(0.2, 0.8, 24), buy, buy - 0.13, sun * rng.uniform(4, 16, 24))
        cases.append((given, plan_site(HOME, given, Effort())))
    return cases


def test_the_polish_closes_most_of_the_gap_that_a_dive_leaves(days, monkeypatch):
    def gap():
        return sum(plan_site(HOME, day, SHORT).objective - best.objective for day, best in days)

    polished = gap()
    monkeypatch.setattr("solver.milp.polish._MOST_PATTERNS", 0)
    assert -1e-6 < polished < gap() / 3


def test_a_good_guess_is_kept_even_if_it_is_short_of_the_last_step(days, monkeypatch):
    monkeypatch.setattr("solver.milp.polish._MOST_PATTERNS", 0)
    for day, best in days:
        effort = replace(SHORT, guess=best.schedule.part(0, 23).on_off_from(0))
        assert plan_site(HOME, day, effort).objective == approx(best.objective, abs=1e-6)


@pytest.mark.parametrize("on", [np.zeros(24), np.ones(30), np.arange(24) % 2.0])
def test_a_bad_guess_breaks_no_minimum_time_and_does_not_stop_the_search(days, on):
    just_started = SiteState(tank_kwh=20, orc_running=True, orc_since=timedelta())
    day = replace(days[0][0], state=just_started)
    plan = plan_site(HOME, day, replace(SHORT, guess={"orc_on": on}))
    assert list(plan.schedule.orc_on[:2]) == [1, 1]
    assert plan.objective <= plan_site(HOME, day, SHORT).objective + 1e-6
