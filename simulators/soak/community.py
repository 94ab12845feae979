"""Draws a small community, and the edits that someone might make to its scenario file."""

import json
from pathlib import Path
from random import Random
from typing import Any, TypeAlias

from controller.inputs.scenario import Scenario, load_scenario

Table: TypeAlias = dict[str, Any]

_STEPS = 6
_STEP_LENGTHS = ("5min", "10min", "15min")
_DISPATCH_EVERY = ("1s", "2s", "3s", "5s", "5s", "5s", "5s", "10s", "10s", "10s")
_WHEELING = (0.0, 0.02, 0.05)
_OLDEST_S = 15


def draw_community(random: Random) -> Table:
    """The tables of a scenario file."""
    names = "abc"[: random.choice((1, 1, 1, 2, 2, 3))]
    return {
        "horizon": {"steps": _STEPS, "step": random.choice(_STEP_LENGTHS)},
        "controller": {"dispatch_every": random.choice(_DISPATCH_EVERY)},
        "market": {
            "mode": random.choice(("off", "residual", "residual", "coordinated")),
            "wheeling_per_kwh": random.choice(_WHEELING),
            "rounds": 3,
        },
        "grid": {"buy_per_kwh": draw_prices(random), "sell_per_kwh": 0.04},
        "sites": [_site(name, random) for name in names],
    }


def draw_prices(random: Random) -> list[float]:
    """Far enough apart that a battery charges and discharges as hard as the limits let it."""
    return [random.choice((0.05, 0.1, 0.3, 0.3, 0.6)) for _ in range(_STEPS)]


def edit(community: Table, site: str, random: Random) -> None:
    """Changes a site's limits, the wheeling, the dispatch interval or the length of a step."""
    match random.randrange(4):
        case 0:
            (table,) = (each for each in community["sites"] if each["name"] == site)
            table["grid"] = _grid(random)
        case 1:
            community["market"]["wheeling_per_kwh"] = random.choice(_WHEELING)
        case 2:
            community["controller"]["dispatch_every"] = random.choice(_DISPATCH_EVERY)
        case _:
            community["horizon"]["step"] = random.choice(_STEP_LENGTHS)


def write_and_load(community: Table, folder: Path) -> Scenario:
    path = folder / "scenario.toml"
    path.write_text("".join(f"{key} = {_toml(value)}\n" for key, value in community.items()))
    return load_scenario(path)


def _site(name: str, random: Random) -> Table:
    site: Table = {"name": name, "demand_kw": _between(random, 1, 6), "grid": _grid(random)}
    if random.random() < 0.8:
        site["battery"] = _battery(random)
    if random.random() < 0.6:
        site["pv"] = {"available_kw": _between(random, 4, 12)}
    if random.random() < 0.5:
        site["collector"] = {"area_m2": 100, "efficiency": 0.7, "irradiance_w_m2": 900}
        site["tank"] = {"capacity_kwh": 60, "initial_kwh": _between(random, 0, 60)}
        site["orc"] = _orc(random)
    if random.random() < 0.15:
        site["heat"] = {"demand_kw": _between(random, 2, 15)}
        site["boiler"] = {"max_kw": 20, "efficiency": 0.9, "gas_per_kwh": 0.06}
    return site | {"simulator": _traits(random)}


def _grid(random: Random) -> Table:
    return {
        "import_limit_kw": _between(random, 5, 10),
        "export_limit_kw": random.choice((0, 1, 3, 6)),
    }


def _battery(random: Random) -> Table:
    capacity_kwh = random.choice((5, 10, 30))
    efficiency = random.choice((1, 0.95))
    return {
        "capacity_kwh": capacity_kwh,
        "min_kwh": 0.1 * capacity_kwh,
        "max_kwh": 0.9 * capacity_kwh,
        "initial_kwh": _between(random, 0.15, 0.85) * capacity_kwh,
        "charge_kw": _between(random, 3, 10),
        "discharge_kw": _between(random, 3, 10),
        "charge_efficiency": efficiency,
        "discharge_efficiency": efficiency,
        "wear_per_kwh": random.choice((0, 0.01)),
        "end_value_per_kwh": random.choice((0.02, 0.15, 0.15, 0.4)),
    }


def _orc(random: Random) -> Table:
    max_kw = _between(random, 3, 6)
    orc = {"max_kw": max_kw, "efficiency": 0.1, "cost_per_kwh": random.choice((0.01, 0.15))}
    if random.random() < 0.3:
        return orc
    return orc | {
        "min_kw": max_kw * random.choice((0.3, 0.5, 1)),
        "min_up": random.choice(("2min", "5min", "10min")),
        "min_down": random.choice(("2min", "5min", "10min")),
    }


def _traits(random: Random) -> Table:
    traits: Table = {
        "battery_dead_time": f"{random.choice((0, 0, 1, 2.5, 5))}s",
        "battery_deadband_kw": random.choice((0, 0.1)),
        "battery_standby_kw": random.choice((0, 0.03)),
        "pv_sleeps": random.random() < 0.5,
        "pv_reports_available": random.random() < 0.5,
        "orc_warm_up": f"{random.choice((0, 0, 30, 90))}s",
        "orc_response": f"{random.choice((0, 0, 5, 15))}s",
        "orc_trip_lasts": "60s",
    }
    for registers in ("meter", "device"):
        if random.random() < 0.7:
            every_s = random.randint(1, 10)
            late_s = random.randint(0, _OLDEST_S - every_s)
            traits |= {f"{registers}_every": f"{every_s}s", f"{registers}_late": f"{late_s}s"}
    return traits


def _between(random: Random, lowest: float, highest: float) -> float:
    return round(random.uniform(lowest, highest), 2)


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value)
