"""Certificates over the years: renewal, an authority kept elsewhere, expiry and revocation."""

import asyncio
import shutil
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding
from grpc import StatusCode
from grpc.aio import AioRpcError
from prometheus_client.parser import text_string_to_metric_families

from controller.field.endpoint.endpoint import Endpoint
from controller.field.endpoint.service import endpoint_services
from controller.inputs.scenario import load_scenario
from controller.runtime.clock import Clock
from controller.runtime.errors import InputError
from controller.runtime.rpc.channel import open_channel
from controller.runtime.rpc.server import serve
from controller.runtime.security import signing
from controller.runtime.security.transport import Transport
from controller.service.monitoring import expiry
from controller.service.monitoring.web import Response, serve_web
from controller.service.running import serve_controller
from simulators.runs.clock import SimulatedClock
from sorc.v1 import meter_pb2
from sorc.v1.meter_pb2_grpc import MeterServiceStub
from sorc.v1.operate_pb2 import GetStatusRequest
from sorc.v1.operate_pb2_grpc import OperateServiceStub
from tests.support.bench import Bench
from tests.support.processes import free_address, invoke, invoke_json
from tests.support.rig import NOON
from tests.support.scenarios import write_scenario
from tests.support.tls import code_of, get


class Certs:
    def __init__(self, tmp_path, *options):
        self.endpoint, self.folder = free_address(), tmp_path / "certs"
        self.scenario = write_scenario(tmp_path, {"name": "a", "endpoint": self.endpoint})
        self.first = self.run(*options)

    def run(self, *options):
        return invoke_json("sorc", "certs", self.scenario, self.folder, *options)["made"]

    def refusal(self, *options):
        before = self.files()
        result = invoke("sorc", "certs", self.scenario, self.folder, *options)
        assert (result.exit_code, self.files()) == (2, before)
        return " ".join(result.stderr.split())

    def files(self):
        return {path: path.read_bytes() for path in self.folder.rglob("*.pem")}

    def read(self, name):
        return x509.load_pem_x509_certificate((self.folder / name).read_bytes())

    def hand_out(self, name):
        """A copy, as its holder has it, which later runs do not touch."""
        copy = self.folder.with_name(f"{name}-{self.read(f'{name}/cert.pem').serial_number}")
        return Transport.of(shutil.copytree(self.folder / name, copy))


@pytest.fixture
def certs(tmp_path):
    return Certs(tmp_path)


def with_authority_for(days, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(signing, "_AUTHORITY_LASTS", timedelta(days=days))
        return Certs(tmp_path)


def gateway(transport, address="127.0.0.1:0"):
    return serve(address, endpoint_services(Endpoint("a", Bench(), Clock())), transport)


async def describe(listener, transport):
    async with open_channel(listener.address, transport) as channel:
        request = meter_pb2.MeterServiceDescribeRequest()
        return await code_of(MeterServiceStub(channel).Describe(request, timeout=30))


async def test_renewal_needs_the_authority_wherever_it_is_kept(certs, tmp_path):
    served = certs.hand_out("gateway-a")
    vault = (certs.folder / "authority").rename(tmp_path / "vault")
    shutil.rmtree(certs.folder / "reader")
    assert "--authority" in certs.refusal()
    assert "--authority" in certs.refusal("--renew", "operator")
    assert "--authority" in certs.refusal("--authority", tmp_path / "typo")
    assert certs.run("--authority", vault, "--renew", "operator") == ["operator", "reader"]
    async with gateway(served) as listener:
        for name in ("operator", "reader"):
            assert await describe(listener, certs.hand_out(name)) == StatusCode.OK


def test_another_communitys_authority_is_refused(certs, tmp_path):
    invoke_json("sorc", "certs", certs.scenario, tmp_path / "other")
    assert "another authority" in certs.refusal("--authority", tmp_path / "other/authority")


@pytest.mark.parametrize("option", ["--renew", "--revoke"])
@pytest.mark.parametrize("name", ["raeder", ".."])
def test_a_name_that_is_not_known_changes_nothing(certs, option, name):
    assert repr(name) in certs.refusal("--revoke", "reader", option, name)


def test_renewal_keeps_hosts_and_own_controllers_without_their_options(tmp_path):
    certs = Certs(tmp_path, "--host", "sorc.example", "--own-controller", "a")
    before = certs.files()
    assert certs.run("--renew", "all") == certs.first
    for name in certs.first:
        key = certs.folder / name / "key.pem"
        assert (key.read_bytes() != before[key], key.stat().st_mode & 0o077) == (True, 0)
    shutil.rmtree(certs.folder / "controller")
    assert certs.run() == ["controller"]
    assert "sorc.example" in signing.hosts_of(certs.read("controller/cert.pem"))
    certs.run("--renew", "controller", "--host", "new.example")
    hosts = signing.hosts_of(certs.read("controller/cert.pem"))
    assert hosts == {"new.example", "localhost", "127.0.0.1"}


async def test_none_outlasts_its_authority_which_is_renewed_one_holder_at_a_time(
    tmp_path, monkeypatch
):
    certs = with_authority_for(20, tmp_path, monkeypatch)
    ends = certs.read("authority/ca.pem").not_valid_after_utc
    assert certs.read("reader/cert.pem").not_valid_after_utc == ends
    old = certs.hand_out("gateway-a"), certs.hand_out("reader")
    certs.run("--renew", "authority", "--renew", "all")
    new = certs.hand_out("gateway-a"), certs.hand_out("reader")
    assert new[1].tls.authority_ends > certs.read("reader/cert.pem").not_valid_after_utc > ends
    for served, caller in ((old[0], new[1]), (new[0], old[1])):
        async with gateway(served) as listener:
            assert await describe(listener, caller) == StatusCode.OK


def test_an_authority_that_has_ended_is_refused_until_it_is_renewed(certs, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(signing, "_AUTHORITY_LASTS", timedelta(hours=-1))
        invoke("sorc", "certs", certs.scenario, certs.folder, "--renew", "authority")
    shutil.copy(certs.folder / "authority/ca.pem", certs.folder / "operator")
    with pytest.raises(InputError, match=r"ca\.pem expired .* --renew authority"):
        Transport.of(certs.folder / "operator")
    shutil.rmtree(certs.folder / "reader")
    assert "--renew authority" in certs.refusal()
    assert certs.run("--renew", "authority") == ["reader"]
    assert Transport.of(certs.folder / "operator").tls.authority_ends > datetime.now(UTC)


async def test_a_lost_certificate_is_shut_out_without_a_restart_and_its_replacement_works(certs):
    served, other, older = map(certs.hand_out, ("gateway-a", "operator", "reader"))
    certs.run("--renew", "reader")
    lost = certs.hand_out("reader")
    shutil.rmtree(certs.folder / "reader")
    routes = {"/": lambda _: Response("text/plain", b"")}
    async with gateway(served) as listener, open_channel(listener.address, lost) as channel:
        request = meter_pb2.MeterServiceStreamReadingsRequest(interval={"nanos": 50_000_000})
        stream = MeterServiceStub(channel).StreamReadings(request, timeout=30)
        await stream.read()
        with serve_web("127.0.0.1:0", routes, served) as url:
            assert (await get(url, "/", lost))[0] == 200
            assert certs.run("--revoke", "reader") == ["reader"]
            shutil.copy(certs.folder / "authority/crl.pem", served.tls.folder)
            for caller in (lost, older):
                assert await describe(listener, caller) == StatusCode.PERMISSION_DENIED
                assert (await get(url, "/", caller))[0] == 403
            for caller in (other, certs.hand_out("reader")):
                assert await describe(listener, caller) == StatusCode.OK
                assert (await get(url, "/", caller))[0] == 200
        with pytest.raises(AioRpcError, match="is revoked"):
            while await stream.read():
                pass


async def test_a_list_that_is_damaged_foreign_or_gone_changes_nothing(certs, tmp_path):
    lost = certs.hand_out("reader")
    certs.run("--revoke", "reader")
    invoke_json("sorc", "certs", certs.scenario, tmp_path / "other")
    invoke_json("sorc", "certs", certs.scenario, tmp_path / "other", "--revoke", "reader")
    served, other = certs.hand_out("gateway-a"), certs.hand_out("operator")
    listed = served.tls.folder / "crl.pem"
    forged = signing.revocation_list(
        [certs.read("operator/cert.pem").serial_number],
        certs.read("authority/ca.pem"),
        signing.new_key(),
    ).public_bytes(Encoding.PEM)
    async with gateway(served) as listener:
        for content in (b"half", (tmp_path / "other/reader/crl.pem").read_bytes(), forged, None):
            listed.unlink()
            if content:
                listed.write_bytes(content)
                with pytest.raises(InputError, match="copy it again"):
                    Transport.of(served.tls.folder)
            assert await describe(listener, lost) == StatusCode.PERMISSION_DENIED
            assert await describe(listener, other) == StatusCode.OK


def test_folders_from_before_copies_were_kept_can_be_revoked_and_stay_so(certs, tmp_path):
    shutil.rmtree(certs.folder / "authority/issued")
    stale = shutil.copytree(certs.folder / "authority", tmp_path / "stale")
    lost = [certs.hand_out(name).tls.folder for name in ("reader", "operator")]
    certs.run("--revoke", "reader")
    certs.run("--revoke", "operator", "--authority", stale)
    for folder in lost:
        shutil.copy(certs.folder / "controller/crl.pem", folder)
        with pytest.raises(InputError, match="is revoked"):
            Transport.of(folder)


async def test_the_metric_has_the_end_of_each_certificate_that_the_controller_meets(
    certs, monkeypatch
):
    monkeypatch.setattr(expiry, "LOOK_EVERY_S", 0.05)
    for days, name in enumerate(("gateway-a", "site-a", "reader"), 1):
        certs.run("--renew", name, "--days", days)
    own, reader = Transport.of(certs.folder / "controller"), certs.hand_out("reader")

    def end_s(name):
        return certs.read(name).not_valid_after_utc.timestamp()

    async def scrape_until(holder, end_s):
        async with asyncio.timeout(30):
            while True:
                _, text = await get(running.web_url, "/metrics", reader)
                ends_s = {
                    (sample.labels["kind"], sample.labels["holder"]): sample.value
                    for family in text_string_to_metric_families(text)
                    for sample in family.samples
                    if sample.name == "sorc_certificate_expiry_timestamp_seconds"
                }
                if ends_s.get(("server", holder)) == end_s:
                    return ends_s

    async with (
        serve_controller(load_scenario(certs.scenario), SimulatedClock(NOON), own) as running,
        gateway(certs.hand_out("gateway-a"), certs.endpoint),
        open_channel(running.address, certs.hand_out("site-a")) as channel,
    ):
        await OperateServiceStub(channel).GetStatus(GetStatusRequest())
        assert await scrape_until("gateway-a", end_s("gateway-a/cert.pem")) == {
            ("authority", "authority"): end_s("authority/ca.pem"),
            ("own", "controller"): end_s("controller/cert.pem"),
            ("server", "gateway-a"): end_s("gateway-a/cert.pem"),
            ("caller", "site-a"): end_s("site-a/cert.pem"),
            ("caller", "reader"): end_s("reader/cert.pem"),
        }
        certs.run("--revoke", "gateway-a", "--revoke", "site-a")
        assert ("caller", "site-a") not in await scrape_until("gateway-a", 0)
