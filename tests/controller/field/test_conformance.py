from dataclasses import replace

import pytest

from controller.field.conformance.endpoint import check_endpoint
from controller.field.endpoint.endpoint import Endpoint
from controller.runtime.security.transport import LOOPBACK_ONLY
from tests.support.plcs import bench, example_map


async def failures(document, **options):
    checks = await check_endpoint(document["listen"], LOOPBACK_ONLY, **options)
    return [check.name for check in checks if not check.passed]


@pytest.mark.long
async def test_it_only_reads_unless_it_may_move_the_plant(tmp_path):
    async with bench(tmp_path, document := example_map("modbus")) as running:
        assert await failures(document, may_move=False) == []
        assert (running.plant.orc.starts, running.plant.battery.discharged_kwh) == (0, 0)
        assert await failures(document, may_move=True) == []
        assert running.plant.orc.starts == 1
        assert running.raws() == [0, 0]
        await running.tell(1)
        assert await failures(document, may_move=True) == ["leases"]


@pytest.mark.parametrize(
    ("guard", "broken", "failing"),
    [
        ("_refusal", lambda *_: None, "battery: refuses another controller"),
        ("_lease", lambda _, driven: driven.last, "battery: takes a release"),
    ],
)
@pytest.mark.long
async def test_an_endpoint_that_breaks_a_rule_fails(tmp_path, monkeypatch, guard, broken, failing):
    document = example_map("modbus")
    del document["orc"]
    monkeypatch.setattr(Endpoint, guard, broken)
    async with bench(tmp_path, document):
        assert failing in await failures(document, may_move=True)


@pytest.mark.long
async def test_an_endpoint_that_knows_no_site_in_a_setpoint_passes(tmp_path, monkeypatch):
    document, command = example_map("modbus"), Endpoint.command
    del document["orc"]
    monkeypatch.setattr(Endpoint, "command", lambda e, d, s: command(e, d, replace(s, site="")))
    async with bench(tmp_path, document):
        checks = await check_endpoint(document["listen"], LOOPBACK_ONLY, may_move=True)
    assert all(check.passed for check in checks)
    assert any("older protos" in check.detail for check in checks)
