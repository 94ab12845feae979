import asyncio
import http.client
import logging
import ssl
from contextlib import asynccontextmanager, closing
from datetime import timedelta

import grpc
import pytest
from grpc import StatusCode
from prometheus_client.parser import text_string_to_metric_families

from controller.devices.battery import BatteryDevice
from controller.devices.setpoints import Setpoint
from controller.field.endpoint.client import EndpointClient
from controller.field.endpoint.service import endpoint_services
from controller.inputs.scenario import load_scenario
from controller.runtime.errors import ServiceError
from controller.runtime.logs import start_logging
from controller.runtime.rpc.channel import open_channel
from controller.runtime.rpc.fields import timestamp
from controller.runtime.rpc.server import serve
from controller.runtime.security import allowance
from controller.runtime.security.transport import Transport
from controller.service.running import serve_controller
from simulators.runs.clock import SimulatedClock
from sorc.v1 import market_pb2, operate_pb2
from sorc.v1.market_pb2_grpc import MarketServiceStub
from sorc.v1.operate_pb2_grpc import OperateServiceStub
from tests.support.processes import invoke, invoke_json
from tests.support.rig import NOON, Rig
from tests.support.scenarios import BATTERY, write_scenario
from tests.support.tls import code_of

ODD = '../b"} {x="ü'
NOW = timestamp(NOON)


@pytest.fixture
def folder(tmp_path):
    site = {"name": "a", "endpoint": "127.0.0.1:1", "battery": BATTERY}
    path = write_scenario(tmp_path, site, {"name": ODD}, {"name": "c"})
    for name in ("ours", "foreign"):
        invoke_json("sorc", "certs", path, tmp_path / name, "--own-controller", "c")
    return tmp_path


def holding(folder, name):
    return Transport.of(folder / "ours" / name)


@asynccontextmanager
async def controller(folder):
    loaded, transport = load_scenario(folder / "scenario.toml"), holding(folder, "controller")
    async with serve_controller(loaded, SimulatedClock(NOON), transport) as running:
        yield running


def status(channel, site=""):
    return OperateServiceStub(channel).GetStatus(operate_pb2.GetStatusRequest(site=site), timeout=9)


def bid(channel, site, kwh=1):
    position = market_pb2.Position(net_kwh=[kwh], buy_per_kwh=[0.3], sell_per_kwh=[0.1])
    bids = [market_pb2.Bid(site=site, positions=[position])]
    return MarketServiceStub(channel).SubmitBids(market_pb2.SubmitBidsRequest(start=NOW, bids=bids))


async def test_strangers_are_refused_at_the_handshake(folder):
    ours, foreign = holding(folder, "operator").tls, Transport.of(folder / "foreign/operator").tls
    async with controller(folder) as running:
        for who, expected in [
            ((ours.key, ours.certificate), StatusCode.OK),
            ((), StatusCode.UNAVAILABLE),
            ((foreign.key, foreign.certificate), StatusCode.UNAVAILABLE),
        ]:
            credentials = grpc.ssl_channel_credentials(ours.authority, *who)
            direct = [("grpc.enable_http_proxy", 0)]
            async with grpc.aio.secure_channel(running.address, credentials, direct) as channel:
                assert await code_of(status(channel)) == expected
        async with open_channel(running.address) as plaintext:
            assert await code_of(status(plaintext)) == StatusCode.UNAVAILABLE


async def test_a_site_sees_only_its_own_status_and_trades(folder):
    async with controller(folder) as running:
        async with open_channel(running.address, holding(folder, "controller")) as channel:
            for site, kwh in (("a", 1), ("c", 1), (ODD, -2)):
                await bid(channel, site, kwh)
            await MarketServiceStub(channel).Clear(market_pb2.ClearRequest(start=NOW)).read()
        async with open_channel(running.address, holding(folder, "site-a")) as channel:
            assert [site.site for site in (await status(channel)).sites] == ["a"]
            clearing = MarketServiceStub(channel).Clear(market_pb2.ClearRequest(start=NOW))
            assert [trade.buyer async for part in clearing for trade in part.trades] == ["a"]


async def test_only_a_sites_controller_commands_it_and_under_its_certificates_name(folder):
    rig = Rig(load_scenario(folder / "scenario.toml"), None)
    setpoint = Setpoint("1", "me", 1, NOON, timedelta(minutes=1), 2.0)
    services, transport = endpoint_services(rig.endpoint), holding(folder, "gateway-a")
    async with serve("127.0.0.1:0", services, transport) as listener:
        for name in ("operator", "site-a", "controller-c"):
            async with EndpointClient(listener.address, 9, holding(folder, name)) as client:
                with pytest.raises(ServiceError, match="PERMISSION_DENIED"):
                    await client.command(BatteryDevice(), setpoint)
        assert rig.plant.battery.setpoint_kw == 0
        async with EndpointClient(listener.address, 9, holding(folder, "controller")) as client:
            await client.command(BatteryDevice(), setpoint)
    assert rig.endpoint.control(BatteryDevice()).controller_id == "controller/me"


async def test_metrics_need_a_certificate_for_the_whole_community(folder):
    def scrape(url, name):
        context = ssl.create_default_context(cafile=folder / "ours/reader/ca.pem")
        if name:
            context.load_cert_chain(folder / name / "cert.pem", folder / name / "key.pem")
        with closing(http.client.HTTPSConnection(url[8:], context=context, timeout=9)) as link:
            link.request("GET", "/metrics")
            response = link.getresponse()
            return response.status, response.read().decode()

    async with controller(folder) as running:
        code, text = await asyncio.to_thread(scrape, running.web_url, "ours/reader")
        samples = [s for family in text_string_to_metric_families(text) for s in family.samples]
        assert (code, {s.labels.get("site") for s in samples}) == (200, {None, "a", "c", ODD})
        assert (await asyncio.to_thread(scrape, running.web_url, "ours/site-a"))[0] == 403
        for name in (None, "foreign/reader"):
            with pytest.raises(OSError):
                await asyncio.to_thread(scrape, running.web_url, name)


async def test_too_much_is_refused_and_others_are_still_served(folder, monkeypatch):
    monkeypatch.setattr(allowance, "BURST", 3)
    monkeypatch.setattr(allowance, "CALLS_PER_S", 0.001)
    async with (
        controller(folder) as running,
        open_channel(running.address, holding(folder, "site-a")) as greedy,
        open_channel(running.address, holding(folder, "reader")) as other,
    ):
        codes = [await code_of(status(greedy)) for _ in range(4)]
        assert codes == [*[StatusCode.OK] * 3, StatusCode.RESOURCE_EXHAUSTED]
        assert await code_of(status(other, "x" * (5 << 20))) == StatusCode.RESOURCE_EXHAUSTED
        assert await code_of(status(other)) == StatusCode.OK


@pytest.mark.parametrize("key", ["listen", "metrics"])
def test_listening_beyond_loopback_needs_tls_or_the_flag(tmp_path, key):
    result = invoke("sorc", "run", write_scenario(tmp_path, controller={key: "0.0.0.0:0"}))
    assert result.exit_code == 2
    assert "--allow-plaintext" in result.stderr
    Transport(allow_plaintext=True).check_exposure("0.0.0.0:0")


def test_certificates_stay_in_their_folder_and_are_never_overwritten(folder):
    keys = {path: path.read_bytes() for path in folder.rglob("key.pem")}
    assert {path.parent.parent.name for path in keys} == {"ours", "foreign"}
    assert {path.stat().st_mode & 0o077 for path in keys} == {0}
    assert invoke_json("sorc", "certs", folder / "scenario.toml", folder / "ours") == {"made": []}
    assert keys == {path: path.read_bytes() for path in keys}
    assert invoke("sorc", "status", "--tls", folder).exit_code == 2


def test_text_from_outside_cannot_forge_a_log_line(capsys):
    start_logging()
    logging.getLogger("controller").warning("%s", "a\n2026-01-01 INFO \x1b[2J")
    assert capsys.readouterr().err.endswith("a\\n2026-01-01 INFO \\x1b[2J\n")
