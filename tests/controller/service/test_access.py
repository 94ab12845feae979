"""Every RPC and web route against every role, for its own site and another, over real TLS."""

import pkgutil
from contextlib import AsyncExitStack
from datetime import timedelta
from importlib import import_module

import pytest
from google.protobuf.message_factory import GetMessageClass
from grpc import StatusCode

import sorc.v1
from controller.devices.kinds import DEVICES
from controller.devices.setpoints import Setpoint
from controller.devices.wire import api_of, encode_setpoint
from controller.field.endpoint.endpoint import Endpoint
from controller.field.endpoint.service import endpoint_services
from controller.inputs.scenario import load_scenario
from controller.runtime.rpc.channel import open_channel
from controller.runtime.rpc.fields import duration, timestamp
from controller.runtime.rpc.server import serve
from controller.runtime.security.authority import Authority
from controller.runtime.security.callers import Holder, Role
from controller.runtime.security.transport import Transport
from controller.runtime.store.leadership import Standing
from controller.runtime.store.places import Remote
from controller.runtime.watchdog import Pulse
from controller.service.monitoring.live_page import routes_of
from controller.service.running import run_market, serve_controller
from controller.service.standby.election import Election, Tenure
from controller.service.standby.service import LeadershipService
from simulators.faults.faults import Faults
from simulators.faults.service import fault_service
from simulators.runs.clock import SimulatedClock
from tests.support.bench import Bench
from tests.support.rig import NOON
from tests.support.scenarios import BATTERY, write_scenario
from tests.support.tls import code_of, get

ALL = "controller operator reader site"
ONE, ONE_OR_ALL, WHOLE = ("a", "b"), ("a", "b", ""), ("",)
"""What a call can be about. No name is all sites, which a certificate for one may not ask for."""

NOW, HOUR = timestamp(NOON), duration(timedelta(hours=1))
EARLIER = timestamp(NOON - timedelta(hours=1))
SERIES = {"start": NOW, "step": HOUR, "values": [0.3]}
PRICES = {"buy_per_kwh": 0.3, "sell_per_kwh": 0.05}
POSITION = {"net_kwh": [1], "buy_per_kwh": [0.3], "sell_per_kwh": [0.05]}
TOTAL = {"start": EARLIER, "revision": 1, "import_kwh": 1, "export_kwh": 0, **PRICES}
METERED = {"edges_s": [EARLIER.seconds, NOW.seconds], "mean_kw": [1]}
SETPOINT = encode_setpoint(Setpoint("1", "me", 1, NOON, timedelta(minutes=1), 0.0))


def naming(**fields):
    return lambda site: {"site": site, **fields}


def just(**fields):
    return lambda _: fields


# The roles that may call, what the call can be about, and its request. Earlier rows prepare later
# ones: readings make a plan, and bids a clearing.
ACCESS = {
    "IngestService/PushReadings": (
        "controller operator site",
        ONE,
        naming(meter=[{"time": NOW, "power_kw": 1}]),
    ),
    "IngestService/PushForecast": ("controller operator site", ONE, naming(demand_kw=SERIES)),
    "IngestService/PushPrices": ("controller operator", ONE_OR_ALL, naming(buy_per_kwh=SERIES)),
    "IngestService/WithdrawPrices": ("controller operator", WHOLE, just()),
    "OperateService/Replan": ("operator", WHOLE, just()),
    "OperateService/GetStatus": (ALL, ONE, naming()),
    "OperateService/GetPlan": (ALL, ONE, naming()),
    "OperateService/Override": (
        "operator",
        ONE,
        naming(device="battery", power_kw=1, duration=HOUR),
    ),
    "OperateService/LimitGrid": ("operator", ONE_OR_ALL, naming(import_limit_kw=9, duration=HOUR)),
    "OperateService/LiftGridLimits": ("operator", ONE_OR_ALL, naming()),
    "OperateService/Pause": ("operator", ONE_OR_ALL, naming()),
    "OperateService/Resume": ("operator", ONE_OR_ALL, naming()),
    "MarketService/SubmitBids": (
        "controller site",
        ONE,
        lambda site: {"start": NOW, "bids": [{"site": site, "positions": [POSITION]}]},
    ),
    "MarketService/Clear": ("controller site", ONE, lambda site: {"start": NOW, "sites": [site]}),
    "MarketService/StreamTrades": (ALL, ONE, naming()),
    "MarketService/SubmitMeterTotals": (
        "controller operator site",
        ONE,
        lambda site: {"totals": [{"site": site, **TOTAL}]},
    ),
    "MarketService/SettlePeriod": (
        "operator",
        WHOLE,
        just(site="a", start=EARLIER, end=NOW, skip_gaps=True, imported=METERED, exported=METERED),
    ),
    "MarketService/GetStatement": (ALL, ONE, naming(start=EARLIER, end=NOW)),
    **{f"{api_of(d.kind).name}Service/Describe": (ALL, ONE, just()) for d in DEVICES},
    **{f"{api_of(d.kind).name}Service/StreamReadings": (ALL, ONE, just()) for d in DEVICES},
    **{
        f"{api_of(device.kind).name}Service/SetPower": ("controller", ONE, just(setpoint=SETPOINT))
        for device in DEVICES
        if device.is_controlled
    },
    "LeadershipService/GetLeadership": (ALL, ("a",), just()),  # About no site, so open to all.
    "LeadershipService/HandOver": ("operator", WHOLE, just()),
    "LeadershipService/ResetEpoch": ("operator", WHOLE, just()),
    "SimulatorService/InjectFault": ("operator", ONE, just(kind="freeze", lasts=HOUR)),
    "/": ("controller operator reader", WHOLE, None),
    "/page.json": ("controller operator reader", WHOLE, None),
    "/metrics": ("controller operator reader", WHOLE, None),
}

# Each role for all sites, and for site a. A `site` certificate that names no site has no role.
CALLERS = [Holder(f"{role}-{site}", role, site) for role in Role for site in (None, "a")]
METHODS = {
    f"{service.name}/{method.name}": method
    for module in pkgutil.iter_modules(sorc.v1.__path__)
    if module.name.endswith("_pb2")
    for service in import_module(f"sorc.v1.{module.name}").DESCRIPTOR.services_by_name.values()
    for method in service.methods
}
ROWS_OF = {
    "controller": [row for row in ACCESS if row.startswith(("Ingest", "Operate", "Market"))],
    "market": [row for row in ACCESS if row.startswith("Market")],
    "leader": [row for row in ACCESS if row.startswith("Leadership")],
    "web": [row for row in ACCESS if row.startswith("/")],
}
ROWS_OF["endpoint"] = [row for row in ACCESS if not any(row in rows for rows in ROWS_OF.values())]


def may(caller, row, site):
    if (caller.role, caller.site) == (Role.SITE, None):
        return False
    return caller.role in ACCESS[row][0].split() and caller.site in (None, site)


@pytest.fixture(scope="module")
def tls(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certs")
    authority = Authority.found(folder, folder / "authority")
    everyone = [*CALLERS, Holder("server", Role.CONTROLLER, hosts=["127.0.0.1"])]
    for holder in everyone:
        authority.issue(holder, timedelta(days=1), keep_hosts=False)
    authority.publish()
    return {holder.name: Transport.of(folder / holder.folder) for holder in everyone}


@pytest.fixture
def community(tmp_path):
    sites = ({"name": name, "demand_kw": 1, "battery": BATTERY} for name in ONE)
    return load_scenario(write_scenario(tmp_path, *sites, market={"gate": "0.2s"}))


def call(channel, row, site):
    method = METHODS[row]
    request = GetMessageClass(method.input_type)(**ACCESS[row][2](site))
    if method.client_streaming:
        return channel.stream_unary(f"/sorc.v1.{row}")([request.SerializeToString()], timeout=60)
    kind = channel.unary_stream if method.server_streaming else channel.unary_unary
    return kind(f"/sorc.v1.{row}")(request.SerializeToString(), timeout=60)


async def surprises(rows, address_of, tls):
    """Each call that was not answered, or refused, as the table says."""
    found = []
    async with AsyncExitStack() as stack:
        channels = {
            (caller, site): await stack.enter_async_context(open_channel(address, tls[caller.name]))
            for caller in CALLERS
            for site, address in address_of.items()
        }
        for row in rows:
            for (caller, site), channel in channels.items():
                if site in ACCESS[row][1]:
                    code = await code_of(call(channel, row, site))
                    allowed = may(caller, row, site)
                    if code != (StatusCode.OK if allowed else StatusCode.PERMISSION_DENIED):
                        found.append(f"{row} by {caller.name} about {site!r}: {code.name}")
    return found


def test_the_table_has_every_rpc_and_route():
    assert set(ACCESS) == {*METHODS, *routes_of(None, None)}


async def test_the_controller(community, tls):
    async with serve_controller(community, SimulatedClock(NOON), tls["server"]) as running:
        addresses = dict.fromkeys(ONE_OR_ALL, running.address)
        assert await surprises(ROWS_OF["controller"], addresses, tls) == []


async def test_a_market_of_its_own(community, tls):
    async with run_market(community, "127.0.0.1:0", tls["server"], SimulatedClock(NOON)) as market:
        addresses = dict.fromkeys(ONE_OR_ALL, market.address)
        assert await surprises(ROWS_OF["market"], addresses, tls) == []


async def test_a_leader(tls):
    election = Election(Remote("postgresql:///unused", "controller"), "127.0.0.1:0", timedelta(1))
    election.standing = Standing(standbys=["127.0.0.1:1"])
    service = LeadershipService(election, Tenure(1, print, Pulse(timedelta(1)), 0)).service
    async with serve("127.0.0.1:0", [service], tls["server"]) as leader:
        addresses = dict.fromkeys(ONE_OR_ALL, leader.address)
        assert await surprises(ROWS_OF["leader"], addresses, tls) == []


async def test_endpoints_and_their_simulators(tls):
    clock, addresses = SimulatedClock(NOON), {}
    async with AsyncExitStack() as stack:
        for site in ONE:
            services = endpoint_services(Endpoint(site, Bench(), clock))
            services.append(fault_service(site, Faults(Bench().devices, (), clock)))
            serving = serve("127.0.0.1:0", services, tls["server"])
            addresses[site] = (await stack.enter_async_context(serving)).address
        assert await surprises(ROWS_OF["endpoint"], addresses, tls) == []


async def test_the_web_routes(community, tls):
    async with serve_controller(community, SimulatedClock(NOON), tls["server"]) as running:
        for row in ROWS_OF["web"]:
            for caller in CALLERS:
                for method, query in (("GET", ""), ("GET", "?site=a"), ("HEAD", "?site=b")):
                    code, _ = await get(running.web_url, row + query, tls[caller.name], method)
                    assert code == (200 if may(caller, row, "") else 403), (row, caller, query)


async def test_a_pause_that_outlived_its_site_is_not_ended_by_another_sites_operator(
    community, tls, tmp_path
):
    without_b = load_scenario(write_scenario(tmp_path, {"name": "a"}))
    for scenario, row, name, expected in (
        (community, "Pause", "operator-None", StatusCode.OK),
        (without_b, "Resume", "operator-a", StatusCode.PERMISSION_DENIED),
        (without_b, "Resume", "operator-None", StatusCode.OK),
    ):
        async with (
            serve_controller(scenario, SimulatedClock(NOON), tls["server"]) as running,
            open_channel(running.address, tls[name]) as channel,
        ):
            assert await code_of(call(channel, f"OperateService/{row}", "b")) == expected
