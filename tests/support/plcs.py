"""Maps for tests, and a gateway in front of a simulated PLC."""

import tomllib
from contextlib import asynccontextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import count

from controller.devices.battery import BATTERY
from controller.devices.setpoints import Setpoint
from controller.field.gateway.map.loading import load_map
from controller.field.gateway.serving import run_gateway
from controller.runtime.clock import Clock
from controller.runtime.security.transport import LOOPBACK_ONLY
from simulators.plant.surroundings import Surroundings
from simulators.plc.serving import run_plc
from simulators.plc.stand_in import member_behind
from tests.support.processes import free_address
from tests.support.reference import ROOT
from tests.support.scenarios import write_toml

_SEQUENCES = count(1)


def example_map(protocol, **link):
    """A shipped example on free ports, polled quickly."""
    document = tomllib.loads((ROOT / "examples" / f"{protocol}.toml").read_text())
    place = (
        {"address": free_address()}
        if protocol == "modbus"
        else {"url": f"opc.tcp://{free_address()}"}
    )
    document[protocol] |= place | {"timeout": "3s"} | link
    document["orc"]["ramp_kw_per_s"] = 20
    return document | {"listen": free_address(), "poll_every": "0.1s", "start_grace": "0s"}


def loaded_map(folder, document, name="map.toml"):
    return load_map(write_toml(folder / name, document))


def simulated_plc(plant_map):
    return run_plc(plant_map, Surroundings.live(member_behind(plant_map, None), Clock(), None))


@dataclass
class Bench:
    plant: object
    program: object
    endpoint: object

    async def tell(self, kw, device=BATTERY, lease_s=60):
        number, now = next(_SEQUENCES), datetime.now(UTC)
        setpoint = Setpoint(str(number), "test", number, now, timedelta(seconds=lease_s), kw)
        return await self.endpoint.command(device, setpoint)

    def raws(self, device=BATTERY):
        return [self.program.memory[p.place].raw for p in self.program.plc.drives[device].points]

    def read(self, device=BATTERY):
        return self.endpoint.backend.read(device)


@asynccontextmanager
async def gateway(folder, document):
    """In front of servers that the test runs itself."""
    usual = {"site": "home", "listen": free_address(), "poll_every": "0.05s", "start_grace": "0s"}
    async with run_gateway(loaded_map(folder, usual | document), LOOPBACK_ONLY) as endpoint:
        yield Bench(None, None, endpoint)


@asynccontextmanager
async def bench(folder, document):
    plant_map = loaded_map(folder, document)
    async with simulated_plc(plant_map) as plc, run_gateway(plant_map, LOOPBACK_ONLY) as endpoint:
        yield Bench(plc.site, plc.programs[0], endpoint)
