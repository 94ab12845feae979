import asyncio
import csv
import tomllib
from unittest.mock import AsyncMock

import numpy as np
import pytest
from pytest import approx

from controller.devices.boiler import BoilerDevice
from controller.devices.meters import HEAT_METER
from controller.devices.phase_change import PhaseChangeDevice
from controller.field.conformance.endpoint import check_endpoint
from controller.runtime.security.transport import LOOPBACK_ONLY
from simulators.faults.faults import Fault
from tests.support.plcs import bench
from tests.support.processes import eventually, free_address, invoke, invoke_json
from tests.support.reference import ROOT
from tests.support.rig import Rig
from tests.support.scenarios import ORC_PLANT, scenario, write_scenario

EXAMPLES = ROOT / "examples"
BOILER = {"max_kw": 30, "efficiency": 0.8, "gas_per_kwh": 0.08}
ROOF = {
    "name": "roof",
    "heat": {},
    "collector": {"type": "FPC", "area_m2": 20, "irradiance_w_m2": 1000},
}
LAUNDRY = {"name": "laundry", "heat": {"demand_kw": 20}, "boiler": BOILER}


def steps_of(folder, site):
    rows = [row for row in csv.DictReader((folder / "steps.csv").open()) if row["site"] == site]
    return {key: np.array([float(row[key] or 0) for row in rows]) for key in list(rows[0])[2:]}


def test_spare_solar_heat_is_sold_and_the_boiler_makes_the_rest(tmp_path):
    plan = invoke_json("sorc", "plan", write_scenario(tmp_path, ROOF, LAUNDRY))
    assert [(t["seller"], t["kwh"], t["price_per_kwh"]) for t in plan["heat_trades"]] == [
        ("roof", approx(13), approx(0.05))
    ] * 4
    assert plan["sites"]["laundry"]["boiler_kw"] == approx([7] * 4)
    assert (plan["cost"], plan["grid_only_cost"]) == (approx(4 * 0.7), approx(4 * 2))


async def test_the_live_loop_trades_heat_and_meters_it(tmp_path, workers):
    settings = {"dispatch_every": "10min", "lease": "30min"}
    rig = Rig(scenario(tmp_path, LAUNDRY, ROOF, controller=settings), workers)
    rig.market.submit_totals = sent = AsyncMock()
    await rig.tick(8)
    assert rig.plant.parts[BoilerDevice()].setpoint_kw == approx(7)
    assert rig.community.sites[1].read(HEAT_METER).power_kw == approx(-13)
    (heat,) = (t for t in sent.call_args.args[0] if (t.site, t.commodity) == ("laundry", "heat"))
    assert (heat.import_kwh, heat.export_kwh, *heat.tariff) == approx((13, 0, 0.1, 0))
    assert 'sorc_power_kw{device="boiler",site="laundry"} 7.0' in rig.metrics()

    rig.plant.faults.inject(Fault(kind="dropout", device="heat_meter", lasts="2h"))
    await rig.tick(4)
    assert not rig.endpoint.control(BoilerDevice()).leased
    assert rig.status.degraded


@pytest.mark.long
def test_the_campus_runs_over_grpc_and_closes_its_balances(tmp_path):
    demo = invoke_json(
        "sorc-sim", "demo", EXAMPLES / "campus.toml", "--days", 2, "--report", tmp_path
    )
    kw = steps_of(tmp_path, "campus")
    assert demo["cost"] < demo["grid_only_cost"]
    supplied = kw["recovered_kw"] + kw["heat_import_kw"] - kw["heat_export_kw"]
    assert supplied == approx(kw["heat_demand_kw"] + kw["exchanger_kw"], abs=1e-4)
    stored_kwh = np.cumsum(0.95 * kw["heater_kw"] - kw["engine_kw"] / 0.308 - 2.4)
    assert 100 + stored_kwh == approx(kw["phase_change_kwh"], abs=1e-3)
    assert kw["engine_kw"].sum() > 50
    assert 55 - 1e-6 <= kw["water_heater_c"].min() <= kw["water_heater_c"].max() <= 75 + 1e-6


@pytest.mark.long
def test_the_heat_network_beats_the_rule_and_its_store_passes_heat_on(tmp_path):
    options = ("--days", 2, "--report", tmp_path)
    cost = invoke_json("sorc-sim", "backtest", EXAMPLES / "heat-network.toml", *options)["cost"]
    assert cost["hindsight"] - 1 < cost["controller"] < cost["rule"] < cost["grid_only"]
    for site in ("prosumer-1", "consumer-2"):
        kw = steps_of(tmp_path, site)
        supplied = (
            kw["solar_heat_kw"] + kw["boiler_kw"] + kw["heat_import_kw"] - kw["heat_export_kw"]
        )
        assert supplied == approx(kw["heat_demand_kw"], abs=1e-4)
    assert steps_of(tmp_path, "store")["heat_sold_kw"][-6:].sum() > 100


@pytest.mark.parametrize("mixed", [True, False])
async def test_the_detailed_plant_closes_its_heat_balance_and_meets_its_hot_water(
    tmp_path, workers, mixed
):
    tank = {"capacity_kwh": 60, "initial_kwh": 40, "loss_per_hour": 0.05}
    site = {
        "name": "house",
        "demand_kw": 3,
        "collector": ORC_PLANT["collector"] | {"irradiance_w_m2": [500, 900, 0, 0], "a1": 2},
        "orc": ORC_PLANT["orc"],
        "tank": tank | ({"empty_c": 20, "full_c": 150} if mixed else {}),
        "hot_water": {"low_tank_litres": 50, "demand_l_h": 100},
        "simulator": {"detailed": True},
    }
    rig = Rig(
        scenario(tmp_path, site, controller={"dispatch_every": "10min", "lease": "30min"}), workers
    )
    await rig.tick(36)
    kwh, heat = rig.plant.totals(), rig.plant.loop.account
    gone_kwh = heat.defocused_kwh + heat.lost_kwh + heat.used_kwh
    assert 40 + heat.available_kwh - gone_kwh == approx(kwh["tank_kwh"])
    water_kwh = kwh["low_water_kw"] + kwh["tank_water_kw"] + kwh["backup_kw"]
    assert water_kwh == approx(6 * 100 * 35 * 4.18 / 3600)
    assert kwh["low_water_kw"] > kwh["backup_kw"]
    efficiency = kwh["orc_kw"] / (heat.used_kwh - kwh["tank_water_kw"])
    assert 0.03 < efficiency < 0.13 and efficiency != approx(0.1, rel=0.01)


async def test_heat_devices_work_through_a_gateway(tmp_path):
    document = tomllib.loads((EXAMPLES / "heat-modbus.toml").read_text())
    document |= {"listen": free_address(), "poll_every": "0.1s", "start_grace": "0s"}
    document["modbus"]["address"] = free_address()
    document["boiler"] = {
        "max_kw": 20,
        "read": {"power_kw": {"table": "input", "address": 90, "type": "uint16", "unit": "%"}},
        "write": {"power_kw": {"address": 90, "type": "uint16", "unit": "%"}},
    }
    async with bench(tmp_path, document) as running:
        checks = await check_endpoint(document["listen"], LOOPBACK_ONLY, may_move=False)
        assert all(check.passed for check in checks)
        await asyncio.gather(running.tell(6, PhaseChangeDevice()), running.tell(5, BoilerDevice()))
        left_kw = 10 - 5 - 6 * 0.5 / 0.308
        await eventually(lambda: running.read(HEAT_METER).power_kw == approx(left_kw))
        assert running.read(PhaseChangeDevice()).temperature_c == approx(576.75, abs=0.1)


def test_a_plan_with_a_fluid_reports_mass_flow_and_valve_section():
    site = invoke_json("sorc", "plan", EXAMPLES / "fluid.toml")["sites"]["workshop"]
    flags = ("--evaporating-c", 140, "--condensing-c", 40, "--superheat-k", 10, "--net-kw", 1.5)
    efficiencies = ("--expander-efficiency", 0.7, "--pump-efficiency", 0.6)
    cycle = invoke_json("sorc", "cycle", "--fluid", "ethanol", *flags, *efficiencies)
    step = site["orc_kw"].index(1.5)
    assert site["mass_flow_kg_s"][step] == approx(cycle["mass_flow_kg_s"])
    assert site["valve_section_m2"][step] > 0


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"orc": {"max_kw": 2, "fluid": "R134a", "evaporating_c": 120, "condensing_c": 30}},
            "critical",
        ),
        ({"orc": {"max_kw": 2, "fluid": "R245fa"}}, "efficiency: is missing"),
        ({"orc": {"part_load": [[1, 20], [2, 15]], "max_kw": 2}}, "must rise"),
        ({"orc": ORC_PLANT["orc"] | {"start_c": 90}}, "need a tank with empty_c"),
        ({"heat": {"demand_kw": 5}}, "needs a backup"),
        ({"boiler": BOILER}, "needs a heat table"),
        ({"phase_change": {"initial_kwh": 600}}, "initial_kwh must be at most"),
        ({"collector": {"type": "XYZ", "area_m2": 1, "efficiency": 1}}, "'FPC'"),
    ],
)
def test_an_impossible_plant_is_refused_with_the_reason(tmp_path, tables, message):
    result = invoke("sorc", "check", write_scenario(tmp_path, {"name": "a", **tables}))
    assert result.exit_code == 2
    assert message in result.stderr
