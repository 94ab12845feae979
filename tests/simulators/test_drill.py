from xml.etree.ElementTree import parse

import pytest

from controller.field.endpoint.endpoint import Endpoint
from controller.loop.telemetry.feed import Feed
from simulators.drill import running
from simulators.drill.drills import DRILLS
from tests.support.processes import invoke, invoke_json


@pytest.mark.long
def test_the_controller_passes_every_drill():
    verdicts = invoke_json("sorc-sim", "drill")
    assert [check["name"] for check in verdicts["checks"] if check["passed"]] == [
        drill.name for drill in DRILLS
    ]


@pytest.mark.parametrize(
    ("name", "owner", "guard", "broken"),
    [
        ("meter-freeze", Feed, "fresh", lambda feed, now: feed.newest),
        ("controller-lost", Endpoint, "_lease", lambda endpoint, driven: driven.last),
    ],
)
@pytest.mark.long
def test_a_drill_goes_red_when_a_guard_is_broken(tmp_path, monkeypatch, name, owner, guard, broken):
    monkeypatch.setattr(owner, guard, broken)
    result = invoke("sorc-sim", "drill", "--only", name, "--lease", "3s", "--junit", tmp_path / "x")
    assert result.exit_code == 1
    assert "not safe within the lease" in parse(tmp_path / "x").find("testcase/failure").get(
        "message"
    )


@pytest.mark.long
def test_the_late_meter_drill_goes_red_when_the_loop_takes_readings_as_fresh(monkeypatch):
    monkeypatch.setattr(running, "LAG_IN_LEASES", 0)
    result = invoke("sorc-sim", "drill", "--only", "late-meter")
    assert result.exit_code == 1
    assert "overshot" in result.output
