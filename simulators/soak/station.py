"""One run of the real controller, with its store and market, and no sockets."""

from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass

from controller.devices.device import Device
from controller.devices.pv import PV
from controller.devices.setpoints import Outcome, Setpoint
from controller.field.endpoint.endpoint import Endpoint
from controller.inputs.scenario import Scenario
from controller.loop.controller import Controller
from controller.loop.journal.resuming import begin_run, resume
from controller.loop.journal.writing import StoredJournal
from controller.market.exchange import Exchange
from controller.market.ledger.ledger import Ledger
from controller.runtime.clock import Clock
from controller.runtime.errors import ServiceError
from controller.runtime.store.database import CONTROLLER_STORE, open_database
from controller.runtime.workers.in_place import InPlace
from controller.service.ingest import IngestService
from controller.service.operate import OperateService
from simulators.faults.faults import FaultKind
from simulators.soak.plant import SoakPlant

_SETTLE_EVERY_S = 30.0


class Wire:
    """The link to one plant's endpoint. It outlives the controller."""

    def __init__(self, plant: SoakPlant, clock: Clock) -> None:
        self.plant, self.endpoint = plant, Endpoint(plant.member.name, plant, clock)
        self.sent: list[tuple[Device, float | None]] = []
        """The setpoints that the judge has yet to see, before the endpoint clamped them."""

    async def command(self, device: Device, setpoint: Setpoint) -> Outcome:
        self.sent.append((device, setpoint.power_kw))
        outcome = await self.endpoint.command(device, setpoint)
        if self.plant.faults.on(FaultKind.LATENCY, device):
            raise ServiceError("the endpoint did not answer in time")
        return outcome


@dataclass
class Station:
    controller: Controller
    ledger: Ledger
    operate: OperateService
    ingest: IngestService
    wires: Sequence[Wire]
    clock: Clock
    killed: bool = False
    """If set before it stops, what it has not yet written is lost."""
    _settle_at_s: float = 0.0

    async def tick(self) -> None:
        """Dispatch comes first, since live it does not wait for a plan."""
        now = self.clock.now()
        for wire in self.wires:
            for device in wire.plant.devices:
                if reading := wire.plant.read(device):
                    control = wire.endpoint.control(device)
                    self.controller.take(wire.endpoint.site, reading, control, now)
        await self.controller.dispatch(now)
        await self.controller.plan(now)
        if self.clock.monotonic() >= self._settle_at_s:
            self._settle_at_s = self.clock.monotonic() + _SETTLE_EVERY_S
            await self.ledger.settle_due(now)


@asynccontextmanager
async def run_station(
    scenario: Scenario, wires: Sequence[Wire], clock: Clock
) -> AsyncIterator[Station]:
    """Put together as `serve_controller` does it, but solving in the episode's own process."""
    async with AsyncExitStack() as stack:
        database = stack.enter_context(open_database(scenario.state_dir / CONTROLLER_STORE))
        journal, workers = StoredJournal(database, scenario.controller), InPlace(1)
        ledger = await Ledger.open(database, scenario, workers, clock.now())
        exchange = Exchange(scenario, workers, clock, ledger)
        stack.push_async_callback(exchange.close)
        identity = await begin_run(database, clock.now())
        controller = Controller(scenario, identity, workers, exchange, journal, clock=clock)
        orphans = await resume(controller, database)
        for wire in wires:
            site = controller.sites[wire.endpoint.site]
            site.commander.link = wire
            site.take_rating(PV, wire.plant.ratings.get(PV))
        services = OperateService(controller, clock, orphans), IngestService(controller, clock)
        station = Station(controller, ledger, *services, wires, clock)
        yield station
        if not station.killed:
            controller.before_stopping()
            await journal.close()
