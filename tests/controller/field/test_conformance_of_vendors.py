"""`sorc conform` on endpoints that share no code with sorc."""

import asyncio
import json
import shutil

import pytest

from tests.support.processes import invoke, invoke_json
from tests.support.scenarios import write_scenario
from tests.support.vendor_endpoint import SITE, VendorBattery

pytestmark = pytest.mark.long


@pytest.fixture
def certs(tmp_path):
    scenario = write_scenario(tmp_path, {"name": SITE, "endpoint": "127.0.0.1:1"})
    invoke_json("sorc", "certs", scenario, tmp_path / "certs")
    return tmp_path / "certs"


async def conform(address, *options):
    """Its exit code, the checks that failed, and what it printed as errors."""
    result = await asyncio.to_thread(invoke, "sorc", "conform", address, "--json", *options)
    checks = json.loads(result.stdout)["checks"]
    return result.exit_code, [each["name"] for each in checks if not each["passed"]], result.stderr


async def test_one_written_from_the_protos_alone_passes(certs):
    async with VendorBattery().serving(certs / f"gateway-{SITE}") as address:
        assert await conform(address, "--may-move", "--tls", certs / "controller") == (0, [], "")


async def test_one_that_holds_the_sequence_in_a_double_fails():
    async with VendorBattery(number=float).serving() as address:
        assert await conform(address, "--may-move") == (1, ["battery: counts in 64 bits"], "")


async def test_one_that_forgets_the_epoch_with_the_lease_fails():
    async with VendorBattery(keeps_epochs=False).serving() as address:
        failing = ["battery: refuses a replaced leader"]
        assert await conform(address, "--may-move") == (1, failing, "")


@pytest.mark.parametrize("caller", ["controller", "operator"])
async def test_one_that_checks_no_roles_fails_and_is_not_moved(certs, caller):
    async with (vendor := VendorBattery(checks_roles=False)).serving(
        certs / f"gateway-{SITE}"
    ) as address:
        assert await conform(address, "--tls", certs / caller) == (1, ["checks roles"], "")
    assert vendor.taken == []


async def test_one_that_needs_no_certificate_fails(certs):
    async with VendorBattery().serving(
        certs / f"gateway-{SITE}", needs_certificate=False
    ) as address:
        code, failed, _ = await conform(address, "--tls", certs / "controller")
    assert code == 1
    assert "needs a certificate" in failed


async def test_roles_that_cannot_be_tried_do_not_pass_in_silence(certs):
    shutil.rmtree(certs / "reader")
    async with VendorBattery(checks_roles=False).serving(certs / f"gateway-{SITE}") as address:
        _, _, warned = await conform(address, "--tls", certs / "controller")
    assert "roles are not checked; give --reader" in warned
