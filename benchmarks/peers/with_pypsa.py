"""The home in PyPSA with HiGHS. The network is built once, and its series are changed in place."""

import json
import logging
import sys
import warnings
from pathlib import Path
from time import perf_counter

import numpy as np
import pypsa


def network(site: dict, steps: int) -> pypsa.Network:
    orc, tank, battery = site["orc"], site["tank"], site["battery"]
    home = pypsa.Network(snapshots=range(steps))
    home.add("Bus", ["power", "heat"])
    home.add("Load", "demand", bus="power")
    home.add("Generator", "import", bus="power", p_nom=50)
    home.add("Generator", "export", bus="power", p_nom=50, p_min_pu=-1, p_max_pu=0)
    home.add("Generator", "collector", bus="heat", p_nom=1)
    home.add(
        "Link",
        "orc",
        bus0="heat",
        bus1="power",
        efficiency=orc["efficiency"],
        p_nom=orc["max_kw"] / orc["efficiency"],
        p_min_pu=orc["min_kw"] / orc["max_kw"],
        committable=orc["min_kw"] > 0,
        start_up_cost=orc["start_cost"],
        min_up_time=round(site["min_up"]),
        min_down_time=round(site["min_down"]),
        marginal_cost=orc["cost_per_kwh"] / (1 - orc["back_work_ratio"]) * orc["efficiency"],
    )
    if tank:
        home.add(
            "Store",
            "tank",
            bus="heat",
            e_nom=tank["capacity_kwh"],
            standing_loss=tank["loss_per_hour"],
        )
    # It charges for discharging only. What goes in is what comes out, plus the change of level.
    inward, outward = battery["charge_efficiency"], battery["discharge_efficiency"]
    home.add(
        "StorageUnit",
        "battery",
        bus="power",
        p_nom=battery["discharge_kw"],
        p_min_pu=-battery["charge_kw"] / battery["discharge_kw"],
        max_hours=battery["capacity_kwh"] / battery["discharge_kw"],
        efficiency_store=inward,
        efficiency_dispatch=outward,
        marginal_cost=battery["wear_per_kwh"] * (1 + 1 / (inward * outward)),
        marginal_cost_storage=np.eye(steps)[-1] * battery["wear_per_kwh"] / inward,
    )
    return home


def solve(home: pypsa.Network, site: dict, problem: dict) -> float:
    home.loads_t.p_set["demand"] = problem["demand_kw"]
    home.generators_t.p_max_pu["collector"] = problem["heat_kw"]
    home.generators_t.marginal_cost["import"] = problem["buy_per_kwh"]
    home.generators_t.marginal_cost["export"] = problem["sell_per_kwh"]
    home.storage_units["state_of_charge_initial"] = problem["battery_kwh"]
    if tank := site["tank"]:
        home.stores["e_initial"] = problem["tank_kwh"] * (1 - tank["loss_per_hour"])
        since = min(round(problem["orc_since_h"]), 24)
        home.links["up_time_before"] = since * problem["orc_running"]
        home.links["down_time_before"] = since * (not problem["orc_running"])
    home.optimize(solver_name="highs", solver_options={"output_flag": False, "mip_rel_gap": 1e-4})
    battery = site["battery"]
    held = problem["battery_kwh"] * battery["wear_per_kwh"] / battery["charge_efficiency"]
    return home.objective - held


def main(asked: Path, answered: Path) -> None:
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    document, answers, home = json.loads(asked.read_text()), [], None
    for problem in document["problems"]:
        began = perf_counter()
        home = network(document["site"], len(problem["hours"])) if home is None else home
        objective = solve(home, document["site"], problem)
        answers.append((perf_counter() - began, objective))
    answered.write_text(json.dumps(answers))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
