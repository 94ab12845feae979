"""The live controller behind a gateway, with equipment that does not simply take setpoints."""

import asyncio
from contextlib import asynccontextmanager
from time import monotonic

import pytest

from controller.service.running import run_controller
from tests.support.field import BIG_BATTERY, HUNGRY_BATTERY
from tests.support.modbus_server import DEVICE_FAILURE, TcpBus, Unit, signed
from tests.support.plcs import gateway
from tests.support.processes import eventually, free_address, invoke
from tests.support.scenarios import scenario

pytestmark = pytest.mark.long
METER, BATTERY, LEVEL, PV, OTHER = range(5)
SETPOINT, HEARTBEAT = range(2)


class Plant(Unit):
    """With `holds_meter`, the setpoint is what the meter is to show. `other_w` is not ours."""

    def __init__(self, load_w, *, holds_meter=False, pv_w=0, other_w=0):
        super().__init__({SETPOINT: 0, HEARTBEAT: 0})
        self.load_w, self.pv_w, self.other_w, self._holds_meter = load_w, pv_w, other_w, holds_meter
        self.grid = []

    def refresh(self):
        net_w, told_w = self.load_w - self.pv_w - self.other_w, signed(self.holding[SETPOINT])
        battery_w = max(-10_000, min(net_w - told_w, 10_000)) if self._holds_meter else told_w
        shown = [net_w - battery_w, battery_w, 50, self.pv_w, self.other_w]
        self.inputs = {address: value & 0xFFFF for address, value in enumerate(shown)}
        self.grid.append((monotonic(), net_w - battery_w))

    async def watched(self, seconds):
        """Every value of the meter in the coming seconds."""
        first, until_s = len(self.grid), monotonic() + seconds
        await eventually(lambda: self.grid[-1][0] > until_s)
        return {watts for _, watts in self.grid[first:]}

    async def reaches(self, grid_w):
        await eventually(lambda: self.grid and self.grid[-1][1] == grid_w)


def watts(address, table="input"):
    return {"table": table, "address": address, "type": "int16", "unit": "W"}


def battery(power=BATTERY, **keys):
    level = {"table": "input", "address": LEVEL, "type": "int16"}
    read = {"power_kw": watts(power), "level_kwh": level}
    return {"max_kw": 10, "charge_kw": 10, "read": read} | keys


@asynccontextmanager
async def controlled(folder, plant, site, link=(), **devices):
    with TcpBus({1: plant}) as bus:
        listen = free_address()
        document = {"listen": listen, "modbus": {"address": bus.address} | dict(link)} | devices
        settings = {"controller": {"dispatch_every": "0.5s", "reading_lag": "1s"}}
        described = scenario(folder, {"name": "home", "endpoint": listen} | site, **settings)
        async with (
            gateway(folder, document | {"meter": {"read": {"power_kw": watts(METER)}}}),
            run_controller(described) as running,
        ):
            yield running


async def status(running):
    return (await asyncio.to_thread(invoke, "sorc", "status", running.address)).output


def alarms(running):
    return {alarm.kind: alarm.detail for alarm in running.controller.status().sites[0].alarms}


@pytest.mark.parametrize(("stored", "aim_w"), [(BIG_BATTERY, 0), (HUNGRY_BATTERY, 8000)])
async def test_a_battery_that_closes_its_own_loop_is_not_fought(tmp_path, stored, aim_w):
    plant = Plant(1000, holds_meter=True)
    site = {"battery": stored, "grid": {"import_limit_kw": 8}}
    device = battery(write={"grid_kw": watts(SETPOINT, "holding") | {"release": 0}})
    async with controlled(tmp_path, plant, site, battery=device) as running:
        await eventually(lambda: running.controller.status().sites[0].mode == "plan")
        await plant.reaches(aim_w)
        for plant.load_w in (5000, 500):
            assert await plant.watched(6) == {aim_w}
        assert alarms(running) == {}
        assert "keeps its last setpoint if its gateway dies" in await status(running)


async def test_devices_that_are_only_read_are_worked_around(tmp_path):
    plant = Plant(6000, pv_w=2000, other_w=1000)
    site = {"pv": {}, "battery": [BIG_BATTERY | {"name": name} for name in ("ours", "theirs")]}
    ours = battery(name="ours", write={"power_kw": watts(SETPOINT, "holding")})
    devices = {
        "pv": {"read": {"power_kw": watts(PV)}},
        "battery": [ours, battery(OTHER, name="theirs")],
    }
    async with controlled(tmp_path, plant, site, **devices) as running:
        await plant.reaches(0)
        assert await plant.watched(8) == {0}
        assert signed(plant.holding[SETPOINT]) == 3000
        assert alarms(running) == {}
        assert running.controller.status().sites[0].demand_kw == pytest.approx(6)
        assert "theirs is only read" in await status(running)


async def test_a_refused_heartbeat_is_an_alarm(tmp_path):
    plant = Plant(1000)
    plant.refuses = lambda written: DEVICE_FAILURE if HEARTBEAT in written else None
    link = {"heartbeat": {"address": HEARTBEAT, "type": "uint16"}}
    device = battery(write={"power_kw": watts(SETPOINT, "holding")})
    async with controlled(
        tmp_path, plant, {"battery": BIG_BATTERY}, link, battery=device
    ) as running:
        await eventually(lambda: "heartbeat" in alarms(running).get("command", ""))
        del plant.refuses
        await eventually(lambda: not alarms(running))
