"""The home in EMHASS, whose model is built once and kept, as its own server does.

EMHASS works in W and has no ORC, so the ORC's possible output is its PV, which it may curtail. It
takes a last level and not an end value, so it is given the level that sorc ends on.
"""

import asyncio
import json
import logging
import sys
from pathlib import Path
from time import perf_counter

import emhass
import numpy as np
import pandas as pd
from emhass import utils
from emhass.optimization import Optimization


async def optimiser(battery: dict, steps: int) -> Optimization:
    root, log = Path(emhass.__file__).parent, logging.getLogger("emhass")
    log.setLevel(logging.ERROR)
    paths = {
        "root_path": root,
        "data_path": Path.cwd(),
        "associations_path": root / "data/associations.csv",
    }
    config = await utils.build_config(paths, log, root / "data/config_defaults.json")
    config |= {
        "optimization_time_step": 60,
        "number_of_deferrable_loads": 0,
        "lp_solver_mip_rel_gap": 0,
        "set_use_pv": True,
        "compute_curtailment": True,
        "set_use_battery": True,
        "set_nodischarge_to_grid": False,
        "maximum_power_from_grid": 50_000,
        "maximum_power_to_grid": 50_000,
        "battery_nominal_energy_capacity": 1000 * battery["capacity_kwh"],
        "battery_minimum_state_of_charge": 0,
        "battery_maximum_state_of_charge": 1,
        "battery_charge_efficiency": battery["charge_efficiency"],
        "battery_discharge_efficiency": battery["discharge_efficiency"],
        "battery_charge_power_max": 1000 * battery["charge_kw"],
        # It caps discharging at the efficiency times the rating.
        "battery_discharge_power_max": 1000
        * battery["discharge_kw"]
        / battery["discharge_efficiency"],
        "weight_battery_charge": battery["wear_per_kwh"],
        "weight_battery_discharge": battery["wear_per_kwh"],
    }
    secrets = {"time_zone": "UTC", "Latitude": 44.5, "Longitude": 11.3, "Altitude": 50}
    tables = utils.get_yaml_parse(await utils.build_params(paths, secrets, config, log), log)
    return Optimization(*tables, "buy", "sell", "profit", paths, log, num_timesteps=steps)


def solve(model: Optimization, site: dict, problem: dict) -> float:
    orc, battery, steps = site["orc"], site["battery"], len(problem["hours"])
    times = pd.date_range("2024-01-01", periods=steps, freq="h", tz="UTC")
    prices = pd.DataFrame({"buy": problem["buy_per_kwh"], "sell": problem["sell_per_kwh"]}, times)
    orc_kw = np.minimum(np.array(problem["heat_kw"]) * orc["efficiency"], orc["max_kw"])
    plan = model.perform_naive_mpc_optim(
        prices,
        pd.Series(1000 * orc_kw, times),
        pd.Series(1000 * np.array(problem["demand_kw"]), times),
        steps,
        soc_init=problem["battery_kwh"] / battery["capacity_kwh"],
        soc_final=problem["last_battery_kwh"] / battery["capacity_kwh"],
    )
    grid = plan["P_grid_pos"] @ prices["buy"] + plan["P_grid_neg"] @ prices["sell"]
    return (grid + battery["wear_per_kwh"] * plan["P_batt"].abs().sum()) / 1000


def main(asked: Path, answered: Path) -> None:
    document, answers, model = json.loads(asked.read_text()), [], None
    for problem in document["problems"]:
        began = perf_counter()
        model = model or asyncio.run(optimiser(document["site"]["battery"], len(problem["hours"])))
        objective = solve(model, document["site"], problem)
        answers.append((perf_counter() - began, objective))
    answered.write_text(json.dumps(answers))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
