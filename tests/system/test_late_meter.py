"""Real processes at their default timing, judged by a plant that shares no code with them."""

import time
from contextlib import ExitStack

import pytest

from tests.support.field import BIG_BATTERY, HUNGRY_BATTERY
from tests.support.modbus_plant import CAPACITY_WH, ModbusPlant
from tests.support.processes import answer, free_address, until
from tests.support.scenarios import write_scenario, write_toml

SETTLES_IN_S, WATCHED_S, CLOSE_KW = 20, 50, 0.3
SITES = {
    "balancing": {"battery": BIG_BATTERY},
    "charging": {"battery": HUNGRY_BATTERY, "grid": {"import_limit_kw": 8}},
    "curtailing": {"battery": BIG_BATTERY, "pv": {}, "grid": {"export_limit_kw": 3}},
}
PLANTS = {
    "balancing": {"level_wh": CAPACITY_WH / 2},
    "charging": {"level_wh": 0},
    "curtailing": {"level_wh": CAPACITY_WH, "sun_w": 9000},
}
AIM_KW = {"balancing": 0, "charging": 8, "curtailing": -3}


def watts(address, table="input"):
    return {"table": table, "address": address, "type": "int16", "unit": "W"}


def map_of(name, plant):
    level = {"table": "input", "address": 2, "type": "int16", "scale": 0.01}
    battery = {
        "max_kw": 10,
        "charge_kw": 10,
        "read": {"power_kw": watts(1), "level_kwh": level},
        "write": {"power_kw": watts(0, "holding")},
    }
    pv = {
        "max_kw": 9,
        "read": {"power_kw": watts(3), "available_kw": watts(4)},
        "write": {"power_kw": watts(1, "holding")},
    }
    return {
        "site": name,
        "listen": free_address(),
        "modbus": {"address": plant.address},
        "meter": {"read": {"power_kw": watts(0)}},
        "battery": battery,
    } | ({"pv": pv} if "pv" in SITES[name] else {})


def step_load(plants, load_w):
    """What each site did wrong, if anything, in the time after a step of its load."""
    rising = load_w > plants["balancing"].load_w
    for plant in plants.values():
        plant.load_w = load_w
    stepped_s = time.monotonic()
    until(lambda: all(p.grid_kw(stepped_s + WATCHED_S) for p in plants.values()), 2 * WATCHED_S)
    wrong = []
    for name, plant in plants.items():
        aim_kw, seen = AIM_KW[name], plant.grid_kw(stepped_s)
        off = [t for t, w in list(plant.grid) if abs(w / 1000 - aim_kw) > CLOSE_KW]
        settled_s = max(off, default=stepped_s) - stepped_s
        overshoot_kw = aim_kw - min(seen) if rising else max(seen) - aim_kw
        figures = f"{name} at {load_w} W: {min(seen)} to {max(seen)} kW, off for {settled_s:.1f} s"
        print(figures)
        if settled_s > SETTLES_IN_S or overshoot_kw > CLOSE_KW:
            wrong.append(figures)
    return wrong


def are_steady(plants):
    since_s = time.monotonic() - SETTLES_IN_S
    return all(
        abs(kw - AIM_KW[name]) <= CLOSE_KW
        for name, plant in plants.items()
        for kw in plant.grid_kw(since_s)
    )


@pytest.mark.long
def test_a_load_step_behind_a_late_meter_settles_within_the_limits(tmp_path, processes):
    with ExitStack() as stack:
        plants = {
            name: stack.enter_context(ModbusPlant(load_w=1000, **keys))
            for name, keys in PLANTS.items()
        }
        sites, listen = [], free_address()
        for name, plant in plants.items():
            document = map_of(name, plant)
            processes.start("sorc", "gateway", write_toml(tmp_path / f"{name}.toml", document))
            sites.append({"name": name, "endpoint": document["listen"]} | SITES[name])
        settings = {"controller": {"listen": listen}, "market": {"mode": "off"}}
        processes.start("sorc", "run", write_scenario(tmp_path, *sites, **settings))
        until(lambda: are_steady(plants), seconds=120)

        assert step_load(plants, 5000) + step_load(plants, 1000) == []
        status = answer("sorc", "status", listen)["sites"]
        assert {name: site["alarms"] for name, site in status.items()} == {n: [] for n in SITES}
