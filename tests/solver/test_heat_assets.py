from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

from solver.assets import (
    Boiler,
    Collector,
    Grid,
    HeatNetwork,
    HotWater,
    Orc,
    PhaseChange,
    Pv,
    Site,
    SolarHeat,
    Tank,
    WaterHeater,
)
from solver.inputs import Inputs
from solver.milp.effort import Effort
from solver.planning.plan import check_schedule
from solver.planning.site_planner import build_model, plan_site
from solver.schedule import Schedule
from solver.site.asset import RejectedPlanError
from tests.support.sites import ONE_KW_OF_HEAT_PER_W_M2, battery, inputs

FIELD = ONE_KW_OF_HEAT_PER_W_M2


def with_series(given, **series):
    return replace(given, **{name: values + 0.0 * given.hours for name, values in series.items()})


def with_heat(given, demand, buy=0.1, sell=0):
    return with_series(
        given, heat_demand_kw=np.array(demand), heat_buy_per_kwh=buy, heat_sell_per_kwh=sell
    )


def schedule(site, given):
    return plan_site(site, given, Effort()).schedule


def test_the_datasheet_curve_gives_the_published_heat():
    field = Collector(area_m2=32.25, efficiency=0.839, a1=3.47, a2=0.0106, inlet_c=63)
    assert field.heat_kw(800, 20) == approx(16.2, abs=0.05)
    assert field.heat_kw(100, 20) == 0


def test_the_phase_change_store_has_the_published_heats():
    assert PhaseChange().phases_kwh == approx((35.7, 525.5, 15.1), abs=0.05)


def test_a_step_across_both_phase_boundaries_conserves_energy():
    store = PhaseChange(heater_kw=600, end_value_per_kwh=1)
    planned = schedule(Site("a", phase_change=store), inputs(phase_change_kwh=10))
    before_c, after_c = store.temperature_c(np.array([10, planned.phase_change_kwh[0]]))
    assert before_c < 576.35 and after_c > 577.35
    kj_per_kg = 1.224 * (576.35 - before_c) + 477.689 + 1.1 * (after_c - 577.35)
    assert 3960 * kj_per_kg / 3600 == approx(0.95 * planned.heater_kw[0] - 2.4)


def test_the_engine_gives_power_and_heat_and_never_runs_with_the_heater():
    site = Site("a", phase_change=PhaseChange(end_value_per_kwh=0), heat=HeatNetwork())
    planned = schedule(site, with_heat(inputs(demand=[0, 20], buy=[-1, 2]), [0, 30]))
    assert (planned.heater_kw, planned.engine_kw) == (approx([100, 0]), approx([0, 12.3]))
    assert planned.heat_import_kw == approx([0, 30 - 12.3 / 0.308 * 0.5])


@pytest.mark.parametrize("draw_l_h", [0, 50, 900])
def test_the_water_heater_mixes_as_its_differential_equation_says(draw_l_h):
    heater = WaterHeater(litres=300, heater_kw=6, loss_w_k=6)

    def rise_k_per_h(_, celsius):
        heat_kw = 4 - 0.006 * (celsius - 20) - draw_l_h * 4.18 / 3600 * (celsius - 10)
        return heat_kw / (300 * 4.18 / 3600)

    (after_c,) = solve_ivp(rise_k_per_h, (0, 1), [60], rtol=1e-9, atol=1e-9).y[:, -1]
    assert heater.mixing(draw_l_h, 1).after(heater.level_kwh(60), 4) == approx(
        heater.level_kwh(after_c)
    )


def test_the_water_heater_heats_ahead_when_power_is_cheap_and_flags_a_draw_too_large():
    heater = WaterHeater(litres=300, heater_kw=6, end_value_per_kwh=0)
    site = Site("a", water_heater=heater)
    given = inputs(buy=[0.1, 0.5], water_heater_kwh=heater.level_kwh(55))
    planned = schedule(site, with_series(given, hot_water_l_h=np.array([0, 50])))
    assert planned.water_heater_kw[0] > 2 and planned.water_heater_kw[1] == approx(0, abs=1e-7)
    assert "min_c" in plan_site(site, with_series(given, hot_water_l_h=900), Effort()).flags[0]


def test_hot_water_comes_before_the_orc_and_the_condenser_refills_the_low_tank():
    orc = Orc(max_kw=1, min_kw=0.2, efficiency=0.1, start_kwh=8, stop_kwh=3)
    taps = HotWater(low_tank_litres=100)
    site = Site("a", tank=Tank(capacity_kwh=20, end_value_per_kwh=0), orc=orc, hot_water=taps)
    draw = {"hot_water_l_h": np.array([0, 6 / taps.kwh_per_l])}
    warm = schedule(site, with_series(inputs(demand=[1, 0], tank_kwh=10), **draw))
    assert warm.orc_kw == approx([0.7, 0]) and warm.backup_kw == approx([0, 0], abs=1e-7)
    assert warm.low_water_kw[1] >= 3 - 1e-7
    cool = schedule(site, with_series(inputs(demand=[1, 0], tank_kwh=7), **draw))
    assert cool.orc_kw == approx([0, 0])


def test_a_boiler_shaves_the_peak_of_district_heat():
    boiler = Boiler(max_kw=50, efficiency=0.8, gas_per_kwh=0.12)
    site = Site("a", boiler=boiler, heat=HeatNetwork(peak_per_kw=0.08))
    plan = plan_site(site, with_heat(inputs(buy=[0.3] * 3), [10, 30, 10]), Effort())
    assert plan.schedule.boiler_kw == approx([0, 20, 0])
    assert plan.cost == approx(30 * 0.1 + 20 * 0.15 + 10 * 0.08)


def test_solar_heat_is_stored_for_the_evening_and_the_rest_is_offered():
    assets = {"collector": FIELD, "tank": Tank(capacity_kwh=15, end_value_per_kwh=0)}
    site = Site("a", **assets, solar_heat=SolarHeat(max_kw=99), heat=HeatNetwork())
    planned = schedule(site, with_heat(inputs(sun=[40, 0]), [10, 20]))
    assert (planned.heat_export_kw, planned.heat_import_kw) == (approx([15, 0]), approx([0, 5]))


def test_a_curtailment_cost_makes_exporting_at_a_small_loss_the_better_choice():
    given = inputs(pv=[4, 4], sell=[-0.02, -0.2])
    plan = plan_site(Site("a", pv=Pv(curtailment_per_kwh=0.05)), given, Effort())
    assert (plan.schedule.pv_kw, plan.cost, plan.status) == (
        approx([4, 0]),
        approx(0.28),
        "optimal",
    )


@pytest.mark.parametrize("seed", range(12))
def test_a_part_load_plan_is_the_best_of_all_whatever_the_curve_and_the_prices(seed):
    rng = np.random.default_rng(seed)
    points = tuple(
        zip([1.0, 2.0, 3.0, 4.0], np.cumsum(rng.uniform(3, 20, 4)).tolist(), strict=True)
    )
    orc = Orc(max_kw=4, min_kw=1, efficiency=0.1, part_load=points)
    prices, end_value = rng.uniform(-0.2, 0.5, 2), rng.uniform(-0.02, 0.02)
    site = Site("a", tank=Tank(capacity_kwh=50, end_value_per_kwh=end_value), orc=orc)
    plan = plan_site(site, inputs(buy=prices + 1, sell=prices, tank_kwh=50), Effort())
    loads = np.array(list(product([0, *np.linspace(1, 4, 301)], repeat=2)))
    left_kwh = 50 - orc.heat_for(loads).sum(axis=1)
    best = (-loads @ prices - end_value * left_kwh)[left_kwh >= 0].min()
    assert plan.status == "optimal"
    assert best - 0.01 <= plan.objective <= best + 1e-5


def test_the_replay_rejects_heat_from_nowhere():
    site = Site("a", phase_change=PhaseChange(), heat=HeatNetwork())
    given = with_heat(inputs(), [5])
    planned = schedule(site, given)
    for change in (
        {"heat_import_kw": np.zeros(1)},
        {"heat_import_kw": np.zeros(1), "recovered_kw": np.full(1, 5.0)},
    ):
        with pytest.raises(RejectedPlanError):
            check_schedule(site, given, Schedule(planned.columns | change))


def test_a_site_without_heat_assets_has_none_of_their_variables():
    model = build_model(Site("a", battery=battery(), grid=Grid()), inputs())
    assert set(model.variables) == {
        "charge_kw",
        "discharge_kw",
        "battery_kwh",
        "import_kw",
        "export_kw",
    }


def test_a_trace_of_power_from_a_standing_orc_takes_no_heat_in_the_replay():
    orc = Orc(max_kw=4, min_kw=2, efficiency=0.1, part_load=((2.0, 30.0), (4.0, 40.0)))
    site, given = Site("a", orc=orc), Inputs(np.ones(1), *np.zeros((5, 1)))
    schedule = plan_site(site, given).schedule
    assert (
        check_schedule(site, given, Schedule(schedule.columns | {"orc_kw": np.array([5e-8])})).cost
        == 0
    )
