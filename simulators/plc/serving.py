"""Runs the PLCs of a map."""

import logging
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from pathlib import Path

from controller.field.gateway.map.plant_map import PlantMap
from controller.field.gateway.map.tables import ModbusTable, MqttTable
from controller.runtime.clock import Clock
from controller.runtime.errors import InputError
from controller.runtime.rpc.server import serve
from controller.runtime.security.transport import LOOPBACK_ONLY, Transport
from controller.runtime.tasks import in_background
from simulators.faults.service import fault_service
from simulators.faults.timeline import FaultTimeline
from simulators.plant.site import SimulatedSite
from simulators.plant.surroundings import Surroundings
from simulators.plc.modbus import serve_modbus
from simulators.plc.opcua import serve_opcua
from simulators.plc.program import Program

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RunningPlc:
    site: SimulatedSite
    programs: Sequence[Program]


@asynccontextmanager
async def run_plc(
    plant_map: PlantMap,
    surroundings: Surroundings,
    transport: Transport = LOOPBACK_ONLY,
    timeline: Path | None = None,
    listen: str | None = None,
) -> AsyncIterator[RunningPlc]:
    """`listen` is where faults are taken."""
    clock, name = Clock(), plant_map.tables.site
    site = SimulatedSite(surroundings.member, surroundings, clock)
    programs = [Program(plcs, site, clock) for plcs in plant_map.connections]
    faults = FaultTimeline(timeline, {name: site.faults})
    async with AsyncExitStack() as stack:
        for program in programs:
            link = program.plc.link
            if isinstance(link, MqttTable):
                raise InputError(
                    f"{plant_map.path}: a simulated PLC speaks no MQTT; publish test values to "
                    "your broker, as with mosquitto_pub"
                )
            if not getattr(link, "serial", None):
                transport.check_exposure(link.where)
            if isinstance(link, ModbusTable):
                await stack.enter_async_context(serve_modbus(program, link))
            else:
                await stack.enter_async_context(serve_opcua(program, link, plant_map.path.parent))
            _log.info("%s: a simulated PLC is on %s", name, link.where)
        if listen:
            await stack.enter_async_context(
                serve(listen, [fault_service(name, site.faults)], transport)
            )
        async with in_background(faults.play(clock), *(each.keep_scanning() for each in programs)):
            yield RunningPlc(site, programs)
