"""Runs EMHASS and PyPSA, each in an environment of its own, on problems passed as JSON."""

import json
import subprocess
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from solver.assets import Site
from solver.inputs import Inputs
from solver.planning.plan import Plan

_ENVIRONMENTS = Path(__file__).parents[2] / ".bench"


class Timed(NamedTuple):
    seconds: float
    objective: float


def solved_by(peer: str, site: Site, cases: Sequence[tuple[Inputs, Plan]]) -> list[Timed]:
    """A peer times itself, from the inputs in memory to its objective."""
    assert site.collector and site.orc
    assets = {name: getattr(site, name) for name in ("orc", "tank", "battery")}
    document = {
        name: asset and asset.model_dump(mode="json", exclude={"min_up", "min_down"})
        for name, asset in assets.items()
    }
    hours = {key: getattr(site.orc, key).total_seconds() / 3600 for key in ("min_up", "min_down")}
    problems = [
        {
            **{name: values.tolist() for name, values in inputs.series.items()},
            "heat_kw": list(site.collector.heat_kw(inputs.irradiance_w_m2)),
            "battery_kwh": inputs.state.battery_kwh,
            "last_battery_kwh": plan.schedule.battery_kwh[-1],
            "tank_kwh": inputs.state.tank_kwh,
            "orc_running": inputs.state.orc_running,
            "orc_since_h": inputs.state.orc_since.total_seconds() / 3600,
        }
        for inputs, plan in cases
    ]
    with TemporaryDirectory() as folder:
        asked = Path(folder, "problems.json")
        answered = Path(folder, "answers.json")
        asked.write_text(json.dumps({"site": document | hours, "problems": problems}))
        script = Path(__file__).with_name(f"with_{peer}.py")
        command = [_ENVIRONMENTS / peer / "bin/python", "-P", script, asked, answered]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL, cwd=folder)
        return [Timed(*each) for each in json.loads(answered.read_text())]
