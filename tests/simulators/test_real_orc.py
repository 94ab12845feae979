"""The loop in charge of ORC plants, judged from the plant."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from controller.devices.orc import ORC
from controller.inputs.scenario import load_scenario
from controller.runtime.errors import InputError
from controller.service.monitoring.live_page import LivePage
from simulators.plant.orc import machines_of
from tests.support.field import LATE_PLANT, Field
from tests.support.orc_plants import DEXPAND
from tests.support.plcs import bench, example_map
from tests.support.processes import eventually, invoke_json
from tests.support.reference import ROOT, case
from tests.support.rig import misread
from tests.support.scenarios import ORC_PLANT, scenario, write_scenario

MIXED = {
    "capacity_kwh": 200,
    "initial_kwh": 100,
    "empty_c": 60,
    "full_c": 160,
    "end_value_per_kwh": 0,
}


def week(path, start, *options):
    return invoke_json("sorc-sim", "backtest", path, "--start", start, *options)["cost"]


@pytest.mark.long
@pytest.mark.parametrize("start", ["2024-04-08", "2024-07-08"])
def test_the_micro_orc_costs_less_than_under_any_rule(tmp_path, start):
    cost = week(case(tmp_path, "micro-orc"), start)
    assert cost["controller"] < min(cost["rule"], cost["flash"])


HALF_THE_FIELD = ("area_m2 = 400", "area_m2 = 200")


@pytest.mark.long
def test_it_learns_the_part_load_of_the_detailed_plant_and_wins(tmp_path):
    cost = week(
        case(tmp_path, "orc-plant", field=HALF_THE_FIELD), "2024-07-08", "--plant", "detailed"
    )
    assert cost["controller"] < 0.95 * min(cost["rule"], cost["flash"])


@pytest.mark.long
def test_an_efficiency_that_is_too_low_does_not_cap_an_orc_without_a_tank(tmp_path):
    bare = {"field": HALF_THE_FIELD, "tank": (r"\[sites.tank\].*?\n\n", "")}
    true = case(tmp_path, "orc-plant", **bare)
    low = ("efficiency = 0.1\n", "efficiency = 0.075\n")
    wrong = case(tmp_path, "orc-plant", "wrong.toml", low=low, **bare)
    right = week(true, "2024-07-08")["controller"]
    assert week(wrong, "2024-07-08", "--truth", true)["controller"] < 1.03 * right


@pytest.mark.long
def test_the_plan_knows_that_the_detailed_machine_gives_less_in_warm_air(tmp_path):
    def most_kw(air_c):
        text = (ROOT / "examples/hot-water.toml").read_text()
        (tmp_path / "house.toml").write_text(text.replace("limit_c", f"air_c = {air_c}\nlimit_c"))
        member = load_scenario(tmp_path / "house.toml").members[0]
        at_start_kw = member.site.orc.limit_kw(air_c, 90.0)
        assert at_start_kw == approx(machines_of_detailed(member).most_kw(90, air_c), abs=0.005)
        site = invoke_json("sorc", "plan", tmp_path / "house.toml", "--time-limit", "2s")["sites"]
        return at_start_kw, sum(site["house"]["orc_kw"])

    (cool_kw, cool_kwh), (warm_kw, warm_kwh) = most_kw(20), most_kw(35)
    assert (cool_kw, warm_kw) == approx((0.45, 0.24), abs=0.005)
    assert warm_kwh < 0.8 * cool_kwh


def machines_of_detailed(member):
    detailed = member.simulator.model_copy(update={"detailed": True})
    return machines_of(replace(member, simulator=detailed))["orc"]


@pytest.mark.long
def test_the_detailed_plant_keeps_a_measured_map_and_a_warm_condenser(tmp_path):
    orc = {"part_load": DEXPAND, "condensing_c": 76, "hot_c": 140}
    machine = machines_of_detailed(
        scenario(tmp_path, ORC_PLANT | {"name": "a", "orc": orc}).members[0]
    )
    for net_kw, heat_kw in DEXPAND:
        assert machine.heat_kw(net_kw, 140, 20) == approx(heat_kw)
        assert machine.net_kw(heat_kw, 140, 20) == approx(net_kw, abs=0.02)
    assert machine.net_kw(110, 140, 35) < 2.5


def test_generator_and_fans_come_off_a_cycles_efficiency(tmp_path):
    def orc(**keys):
        cycle = {"max_kw": 5, "fluid": "R245fa", "evaporating_c": 100, "condensing_c": 30}
        return (
            scenario(tmp_path, ORC_PLANT | {"name": "a", "orc": cycle | keys}).members[0].site.orc
        )

    shaft, net = orc(), orc(generator_efficiency=0.9, fan_share=0.01)
    gross = shaft.efficiency / (1 - shaft.back_work_ratio)
    assert net.efficiency == approx(shaft.efficiency - 0.1 * gross - 0.01 * (1 - shaft.efficiency))
    with pytest.raises(InputError, match="check fan_share"):
        orc(fan_share=0.5)


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"by_air": [[30, 0.8], [20, 1]]}, "temperatures must rise"),
        ({"by_air": [[20, 100], [30, 80]]}, "a share from 0 to 3"),
        ({"by_source": [[80, 0.5], [90, 1]]}, "needs a tank with empty_c"),
        ({"heat_share": 0.5}, "needs a heat table"),
        ({"standby_kw": 0.1, "min_kw": 0}, "standby_kw needs min_kw"),
        ({"warm_up_kwh": 3}, "needs warm_up"),
        ({"fan_share": 0.01}, "a cycle needs fluid"),
    ],
)
def test_keys_that_cannot_be_right_are_refused(tmp_path, keys, complaint):
    with pytest.raises(InputError, match=complaint):
        scenario(tmp_path, ORC_PLANT | {"name": "a", "orc": ORC_PLANT["orc"] | keys})


async def test_a_long_warm_up_is_no_fault_and_the_plant_does_what_was_planned(tmp_path, workers):
    orc = ORC_PLANT["orc"] | {"warm_up": "30min", "auxiliary_kw": 0.3, "standby_kw": 0.1}
    site = ORC_PLANT | {"demand_kw": 9, "orc": orc}
    field = Field(tmp_path, workers, site, controller={"dispatch_every": "30s", "lease": "5min"})
    await field.tick()
    planned_kw = field.site.planner.latest.columns["orc_kw"][0]
    await field.tick(119)
    assert field.plant.totals()["orc_kw"] == approx(planned_kw) == approx(2.5 - 0.15)
    assert (field.plant.orc.starts, field.alarms()) == (1, {})


@pytest.mark.long
async def test_passing_clouds_do_not_make_it_cycle(tmp_path, workers):
    """It has no minimum times and no start cost, and its tank holds under an hour of heat."""
    orc = {"part_load": [[1.5, 32], [5, 50]]}
    site = ORC_PLANT | {"demand_kw": 3, "orc": orc, "tank": {"capacity_kwh": 45, "initial_kwh": 20}}
    field = Field(tmp_path, workers, site, controller={"dispatch_every": "20s", "lease": "5min"})
    clouds = np.random.default_rng(0).choice([150.0, 650.0], 200)
    field.change(irradiance_w_m2=lambda seconds: clouds[int(seconds // 90)])
    running = []
    for _ in range(3 * 180):
        await field.tick()
        running.append(field.plant.orc.setpoint_kw > 0)
    assert field.plant.loop.account.defocused_kwh < 0.05 * field.plant.loop.account.available_kwh
    minutes = np.diff(np.flatnonzero(np.diff(running))) / 3
    assert minutes.min() > 5, minutes


async def test_a_tank_is_read_by_its_temperatures(tmp_path, workers):
    site = ORC_PLANT | {"demand_kw": 9, "tank": MIXED, "simulator": {"tank_reports_kwh": False}}
    field = Field(tmp_path, workers, site)

    def level_kwh():
        return next(each.level_kwh for each in field.status.devices if each.device == ORC)

    await field.run(5)
    assert (level_kwh(), field.plant.orc.setpoint_kw, field.raised) == (approx(100), 5, {})
    misread(field, ORC, tank_top_c=150.0, tank_c=120.0, tank_bottom_c=20.0)
    await field.run(5)
    assert level_kwh() == approx((180 + 120 + 0) / 3)
    misread(field, ORC, tank_top_c=150.0, tank_c=3276.7, tank_bottom_c=None)
    await field.run(5)
    assert level_kwh() == approx(180)
    assert "tank_c: 3276.7 is outside" in field.raised["reading"]


async def test_a_gateway_reads_temperatures_and_heat(tmp_path):
    document = example_map("modbus")
    point = {"table": "input", "type": "int16", "scale": 0.1}
    del document["orc"]["read"]["tank_kwh"]
    document["orc"]["read"] |= {
        "tank_c": point | {"address": 40},
        "heat_in_kw": point | {"address": 41},
    }
    async with bench(tmp_path, document) as plant:
        await eventually(lambda: plant.read(ORC))
        await plant.tell(5, ORC)
        await eventually(lambda: plant.read(ORC).heat_in_kw == approx(50))
        assert plant.read(ORC).tank_c == approx(100, abs=5)


@pytest.mark.parametrize("traits", [{}, LATE_PLANT])
@pytest.mark.parametrize(("condensing_c", "boiler_kw"), [(80, 0), (55, 30), (30, 40)])
@pytest.mark.long
async def test_the_condenser_spares_the_boiler_where_it_is_hot_enough(
    tmp_path, workers, traits, condensing_c, boiler_kw
):
    site = {
        "demand_kw": 9,
        "heat_source": {"available_kw": 60},
        "orc": ORC_PLANT["orc"] | {"heat_share": 1, "condensing_c": condensing_c},
        "heat": {"demand_kw": 40, "supply_c": 70, "return_c": 50, "solar_kw": 0},
        "boiler": {"max_kw": 60, "gas_per_kwh": 0.09},
        "simulator": traits,
    }
    field = Field(tmp_path, workers, site)
    assert (await field.run(120, "heat_kw"))[-30:] == approx(0, abs=1e-6)
    assert (field.plant.orc.setpoint_kw, field.plant.parts["boiler"].setpoint_kw) == approx(
        (5, boiler_kw)
    )
    assert field.raised == {}
    assert LivePage(field.controller, field.clock).page({"site": "a"}).blocks


async def test_a_source_that_varies_is_measured_and_followed(tmp_path, workers):
    source = {"available_kw": [40] * 4, "source_c": 110, "air_c": 20}
    orc = ORC_PLANT["orc"] | {"by_source": [[80, 0.2], [120, 1]]}
    field = Field(tmp_path, workers, {"demand_kw": 9, "heat_source": source, "orc": orc})
    assert (await field.run(20))[-1] == approx(5)
    field.change(source_available_kw=30)
    assert (await field.run(20))[-1] == approx(6)
    field.change(source_c=95)
    assert (await field.run(20))[-1] == approx(6.5)
    assert field.raised == {}


@pytest.mark.parametrize("cost", [0, 0.022])
@pytest.mark.long
def test_a_backtest_of_a_heat_source_bills_its_fuel_as_the_plan_does(tmp_path, cost):
    site = {
        "name": "a",
        "demand_kw": 4,
        "heat_source": {"available_kw": 35, "cost_per_kwh": cost},
        "tank": {"capacity_kwh": 60, "end_value_per_kwh": 0},
        "orc": ORC_PLANT["orc"],
    }
    path = write_scenario(
        tmp_path, site, grid={"buy_per_kwh": [0.2, 0.4, 0.25, 0.35] * 6}, horizon={"steps": 24}
    )
    found = week(path, "2026-06-01", "--days", 2)
    worth = found["grid_only"] - found["hindsight"]
    assert 0 <= found["controller"] - found["hindsight"] + 1e-6 < 0.06 * worth
    assert found["controller"] < min(found["rule"], found["flash"])
