"""Scenario files for tests, from dictionaries."""

import json

from controller.inputs.scenario import load_scenario

BATTERY = {
    "capacity_kwh": 10,
    "initial_kwh": 5,
    "charge_kw": 5,
    "discharge_kw": 5,
    "end_value_per_kwh": 0,
}
ORC_PLANT = {
    "collector": {"area_m2": 100, "efficiency": 1, "irradiance_w_m2": 800},
    "orc": {"max_kw": 5, "min_kw": 2, "efficiency": 0.1},
}
CONTROLLER = {"listen": "127.0.0.1:0", "metrics": "127.0.0.1:0", "workers": 1}


def toml(value):
    if isinstance(value, dict):
        pairs = (f"{key} = {toml(each)}" for key, each in value.items() if each is not None)
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    return str(value) if isinstance(value, float) else json.dumps(value)


def write_toml(path, document):
    path.write_text("".join(f"{key} = {toml(value)}\n" for key, value in document.items()))
    return path


def write_scenario(folder, *sites, name="scenario.toml", **tables):
    """By default: four hourly steps at 0.30 and 0.05, and one site with a half-full battery."""
    defaults = {
        "horizon": {"steps": 4},
        "grid": {"buy_per_kwh": 0.3, "sell_per_kwh": 0.05},
        "controller": CONTROLLER,
    }
    merged = {key: table | tables.get(key, {}) for key, table in defaults.items()}
    sites = list(sites) or [{"name": "home", "demand_kw": 1, "battery": BATTERY}]
    return write_toml(folder / name, tables | merged | {"sites": sites})


def scenario(folder, *sites, **tables):
    return load_scenario(write_scenario(folder, *sites, **tables))
