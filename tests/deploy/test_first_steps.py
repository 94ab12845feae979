import subprocess
import sys

import pytest

from tests.support.processes import answer, free_address, invoke, invoke_json, until
from tests.support.reference import ROOT


def test_init_writes_a_scenario_that_plans_and_never_overwrites(tmp_path):
    path = tmp_path / "my town.toml"
    assert f"sorc plan '{path}'" in invoke("sorc", "init", path).stdout
    plan = invoke_json("sorc", "plan", path)
    assert plan["cost"] < plan["grid_only_cost"]
    assert plan["trades"]

    path.write_text("mine")
    for target, cause in ((path, "is there already"), (tmp_path / "no/such.toml", "cannot be")):
        result = invoke("sorc", "init", target)
        assert (result.exit_code, cause in result.stderr) == (2, True)
    assert path.read_text() == "mine"


@pytest.mark.long
def test_the_scenario_from_init_runs_live_and_the_example_client_steers_it(tmp_path, processes):
    invoke("sorc", "init", path := tmp_path / "community.toml")
    listen, text = free_address(), path.read_text().replace('"5s"', '"0.5s"')
    for port in (9464, 50101, 50102):
        text = text.replace(f"127.0.0.1:{port}", free_address())
    path.write_text(text.replace("127.0.0.1:50051", listen))
    processes.start("sorc-sim", "plant", path)
    processes.start("sorc", "run", path)

    def modes():
        return [site["mode"] for site in answer("sorc", "status", listen).get("sites", {}).values()]

    until(lambda: modes() == ["plan", "plan"])
    command = [sys.executable, ROOT / "examples/client.py", listen, "farm"]
    lines = subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()
    columns = {name: list(map(float, values)) for name, *values in map(str.split, lines)}
    dear = columns["buy_per_kwh"].index(0.6)
    assert columns["import_kw"][dear] == 0
