"""Two real controllers on one real PostgreSQL, with plants and callers that judge them."""

import asyncio
import signal
import time
from collections import Counter
from contextlib import AsyncExitStack, aclosing, asynccontextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import count, pairwise

from pytest import approx

from controller.cli.remote import send
from controller.devices.orc import ORC
from controller.field.endpoint.endpoint import Endpoint
from controller.field.endpoint.service import endpoint_services
from controller.inputs.scenario import load_scenario
from controller.market.client import MarketClient
from controller.market.ledger.records import MeterTotal
from controller.runtime.addresses import split_address
from controller.runtime.clock import Clock
from controller.runtime.errors import ServiceError
from controller.runtime.rpc.fields import duration
from controller.runtime.rpc.server import serve
from controller.runtime.rpc.servers import Servers
from controller.runtime.security.transport import LOOPBACK_ONLY, Transport
from controller.runtime.tasks import in_background
from simulators.plant.site import SimulatedSite
from simulators.plant.surroundings import Surroundings
from solver.inputs import Commodity
from sorc.v1.leadership_pb2 import GetLeadershipRequest, Leadership
from sorc.v1.operate_pb2 import GetStatusRequest, OverrideRequest
from tests.support.postgres import private_server
from tests.support.processes import eventually, free_address, invoke, invoke_json
from tests.support.scenarios import BATTERY, ORC_PLANT, write_scenario

QUICK = {"dispatch_every": "0.5s", "lease": "15s"}
SHOP_KW = 3.6


class Cable:
    """A host's own way to the database."""

    def __init__(self, target):
        self.address, self._target = free_address(), target
        self._passing, self._is_cut, self._ends = asyncio.Event(), False, set()
        self._passing.set()

    @asynccontextmanager
    async def laid(self):
        async with await asyncio.start_server(self._join, *split_address(self.address)):
            try:
                yield
            finally:
                self.cut()
                self._passing.set()

    def cut(self):
        self._is_cut = True
        for end in self._ends:
            end.transport.abort()

    def silence(self):
        """Connections stay open, and nothing passes."""
        self._passing.clear()

    def mend(self):
        self._is_cut = False
        self._passing.set()

    async def _join(self, reader, writer):
        ends = {writer}
        with suppress(OSError, asyncio.CancelledError):
            if not self._is_cut:
                far_reader, far_writer = await asyncio.open_connection(*split_address(self._target))
                ends.add(far_writer)
                self._ends |= ends
                await asyncio.gather(self._pass(reader, far_writer), self._pass(far_reader, writer))
        self._ends -= ends
        for end in ends:
            end.close()

    async def _pass(self, reader, writer):
        while data := await reader.read(65536):
            await self._passing.wait()
            writer.write(data)
        await self._passing.wait()
        writer.close()


class Plant(Endpoint):
    """It notes what it obeys and refuses, and when its ORC is told to stand."""

    def __init__(self, member):
        clock = Clock()
        super().__init__(member.name, SimulatedSite(member, Surroundings(member, 1), clock), clock)
        self.obeyed, self.refused, self.first_obeyed_s, self.stops = [], [], {}, 0
        write = self.backend.write

        async def watched(device, power_kw, lease_s):
            self.stops += device == ORC and not power_kw and self.backend.orc.setpoint_kw > 0
            await write(device, power_kw, lease_s)

        self.backend.write = watched

    @property
    def epoch(self):
        return max(self.first_obeyed_s, default=0)

    async def command(self, device, setpoint):
        outcome = await super().command(device, setpoint)
        if outcome.refusal:
            self.refused.append(outcome.refusal)
        else:
            self.obeyed.append(setpoint)
            self.first_obeyed_s.setdefault(setpoint.epoch, time.monotonic())
        return outcome


async def ask(address, request, transport=LOOPBACK_ONLY):
    servers = Servers(address, transport, 0)
    async with aclosing(servers), servers.calling() as channel:
        return await send(channel, request)


async def once(attempt, seconds=90):
    """The first answer that is true, from a service that may not be up."""
    async with asyncio.timeout(seconds):
        while True:
            with suppress(ServiceError):
                if found := await attempt():
                    return found
            await asyncio.sleep(0.1)


async def sorc(*arguments):
    return await asyncio.to_thread(invoke, "sorc", *arguments)


@dataclass(eq=False)
class Host:
    processes: object
    command: tuple
    address: str
    cable: Cable
    metrics: str = ""
    process: object = None
    caller: Transport = LOOPBACK_ONLY

    def start(self):
        self.process = self.processes.start("sorc", *self.command)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)

    def wake(self):
        self.process.send_signal(signal.SIGCONT)

    async def leadership(self) -> Leadership:
        assert self.process.poll() is None, self.processes.log(self.process)
        return (await ask(self.address, GetLeadershipRequest(), self.caller)).leadership

    async def alarms(self):
        status = await ask(self.address, GetStatusRequest(), self.caller)
        return {alarm.kind for alarm in status.alarms}


async def settled(hosts):
    """The leader and the standby, once each knows of the other."""

    async def roles():
        one, other = [await host.leadership() for host in hosts]
        leader, standby = hosts if one.leading else hosts[::-1]
        agree = one.leader == other.leader == leader.address and one.leading != other.leading
        is_ready = all(each.at_work and standby.address in each.standbys for each in (one, other))
        return agree and is_ready and (leader, standby)

    return await once(roles)


class Pair:
    """`mill` and `yard` have ORCs, `shop` a steady demand, and `flat` reports its own totals."""

    def __init__(self, folder, processes, database, settings, own_market):
        self.step = timedelta(seconds=5 if settings else 10)  # A few dispatches.
        self.database, self.url = database, database.new_database()
        self.began = datetime.now(UTC)
        battery = BATTERY | {"capacity_kwh": 100, "initial_kwh": 50}
        sites = [
            {"name": "mill", "endpoint": free_address(), "battery": battery, **ORC_PLANT},
            {"name": "yard", "endpoint": free_address(), **ORC_PLANT},
            {"name": "shop", "endpoint": free_address(), "demand_kw": SHOP_KW},
            {"name": "flat"},
        ]
        markets = [free_address() for _ in range(2 * own_market)]
        self.hosts, self.markets = [], []
        for number, market in enumerate([None, None, *markets]):
            cable, listen, metrics = Cable(database.address), free_address(), free_address()
            store = self.url.replace(database.address, cable.address)
            path = write_scenario(
                folder,
                *sites,
                name=f"host-{number}.toml",
                horizon={"steps": 4, "step": f"{self.step.seconds}s"},
                grid={"sell_per_kwh": 0.15},  # At which an ORC is clearly worth starting.
                market={"gate": "0.2s"} | ({"address": markets} if markets else {}),
                controller={"listen": listen, "metrics": metrics, "store": store, **settings},
            )
            if market:
                self.markets.append(
                    Host(processes, ("market", path, "--listen", market), market, cable)
                )
            else:
                self.hosts.append(Host(processes, ("run", path), listen, cable, metrics))
        self.members = load_scenario(path).members[:3]
        self.mill, self.yard, self.shop = self.plants = [Plant(each) for each in self.members]
        self.addresses = ",".join(host.address for host in self.hosts)
        self.market = ",".join(markets) or self.addresses
        self.orders, self.totals = [], {}
        self.path, self.certs = path, None

    def secure(self):
        """As between real hosts: each party has its own folder of `sorc certs`."""
        self.certs = self.path.parent / "certs"
        invoke_json("sorc", "certs", self.path, self.certs)
        for hosts, name in ((self.hosts, "controller"), (self.markets, "market")):
            for host in hosts:
                host.command += ("--tls", self.certs / name)
                host.caller = self.transport("operator")

    def transport(self, name):
        return Transport.of(self.certs and self.certs / name)

    async def taken_over(self, act):
        """Seconds from the act until each ORC's endpoint has obeyed a newer leader."""
        epoch, began_s = self.mill.epoch, time.monotonic()
        await act() if asyncio.iscoroutinefunction(act) else act()
        await eventually(lambda: self.mill.epoch > epoch and self.yard.epoch > epoch)
        return max(each.first_obeyed_s[each.epoch] for each in self.plants[:2]) - began_s

    async def keep_ordering(self):
        async with aclosing(Servers(self.addresses, self.transport("operator"))) as servers:
            for number in count(1):
                hold = {"power_kw": number / 1e5, "duration": duration(timedelta(hours=1))}
                with suppress(ServiceError):
                    async with servers.calling() as channel:
                        await send(channel, OverrideRequest(site="mill", device="battery", **hold))
                    self.orders.append(hold["power_kw"])
                await asyncio.sleep(0.2)

    async def keep_reporting(self):
        """Each total is sent until it is acknowledged."""
        start = datetime.fromtimestamp(time.time() // self.step.seconds * self.step.seconds, UTC)
        async with MarketClient(self.market, 5, self.transport("site-flat")) as market:
            for number in count(1):
                end, kwh = start + self.step, number / 1e3
                await asyncio.sleep(end.timestamp() + 0.1 - time.time())
                total = MeterTotal("flat", Commodity.POWER, start, end, kwh, 0.0, (0.3, 0.05))
                await once(lambda total=total: market.submit_totals([total]))
                self.totals[start], start = kwh, end

    async def judge(self, *, paused=()):
        """It first waits until a later order and a later total are acknowledged."""
        orders, until = len(self.orders), datetime.now(UTC)
        await eventually(
            lambda: self.orders[orders:] and max(self.totals or [self.began]) + self.step >= until
        )
        self._judge_the_plants(paused)
        query = "SELECT power_kw FROM sorc_controller.orders WHERE action = 'override'"
        acknowledged = set(self.orders)
        stored = Counter(
            kw for (kw,) in await asyncio.to_thread(self.database.run, query, self.url)
        )
        assert acknowledged <= set(stored) and set(stored.values()) == {1}
        await self._judge_the_ledger(dict(self.totals))

    def _judge_the_plants(self, paused):
        for plant in (self.mill, self.yard):
            epochs = [setpoint.epoch for setpoint in plant.obeyed]
            assert epochs == sorted(epochs) and epochs[0] > 0, f"{plant.site} obeyed an older epoch"
            assert len({setpoint.id for setpoint in plant.obeyed}) == len(epochs)
            orc, is_paused = plant.backend.orc, plant in paused
            assert (orc.starts, plant.stops, orc.running) == (1, is_paused, not is_paused)

    async def _judge_the_ledger(self, totals):
        async def booked(site):
            async with MarketClient(self.market, 5, self.transport("operator")) as market:
                lines = (await market.statement(site, min(totals), max(totals) + self.step)).lines
            return len(lines) == len(totals) and not any(e.provisional for e in lines) and lines

        flat, shop = await once(lambda: booked("flat")), await once(lambda: booked("shop"))
        assert {line.start: line.import_kwh for line in flat} == approx(totals)
        step_kwh = SHOP_KW * self.step.seconds / 3600
        assert [line.import_kwh for line in shop] == approx([step_kwh] * len(totals), rel=0.02)
        assert all(later.start - line.start == self.step for line, later in pairwise(shop))
        for line in (*flat, *shop):  # Entries that were doubled or lost would show in the money.
            assert (
                0.05 * line.import_kwh - 2e-6 <= float(line.total) <= 0.3 * line.import_kwh + 2e-6
            )


@asynccontextmanager
async def running_pair(folder, processes, settings=QUICK, *, own_market=False, tls=False):
    async with AsyncExitStack() as stack:
        database = stack.enter_context(private_server())
        pair = Pair(folder, processes, database, settings, own_market)
        if tls:
            await asyncio.to_thread(pair.secure)
        for member, plant in zip(pair.members, pair.plants, strict=True):
            own = pair.transport(f"gateway-{member.name}")
            await stack.enter_async_context(serve(member.endpoint, endpoint_services(plant), own))
            await stack.enter_async_context(in_background(plant.keep_supervising()))
        for host in (*pair.markets, *pair.hosts):
            await stack.enter_async_context(host.cable.laid())
            host.start()
        await settled(pair.hosts)
        await eventually(lambda: pair.mill.backend.orc.running and pair.yard.backend.orc.running)
        await asyncio.sleep(
            -time.time() % pair.step.seconds
        )  # The first step is metered only in part.
        await stack.enter_async_context(in_background(pair.keep_ordering(), pair.keep_reporting()))
        await eventually(lambda: pair.orders)
        yield pair
