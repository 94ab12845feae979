"""What real plants do, behind a simulated PLC and the gateway."""

import asyncio
from contextlib import asynccontextmanager

import pytest
from pytest import approx

from controller.devices.battery import BatteryDevice
from controller.devices.meters import METER
from controller.devices.pv import PvDevice
from controller.devices.setpoints import Refusal, Verdict
from controller.field.gateway.serving import run_gateway
from controller.runtime.clock import Clock
from controller.runtime.security.transport import LOOPBACK_ONLY
from simulators.faults.faults import Fault
from simulators.plant.surroundings import Surroundings
from simulators.plc.serving import run_plc
from tests.support.plcs import Bench, example_map, loaded_map
from tests.support.processes import eventually
from tests.support.scenarios import BATTERY, scenario

each_protocol = pytest.mark.parametrize("protocol", ["modbus", "opcua"])


def home_map(protocol, *, available=True, **keys):
    """A battery, a meter and PV. `keys` go on the PV's points."""

    def point(name, table, address):
        if protocol == "opcua":
            return {"node": f"ns=2;s=Pv.{name}"}
        return {"table": table, "address": address, "type": "int16", "unit": "W"} | keys

    read = {"power_kw": point("Power", "input", 15)}
    read |= {"available_kw": point("Available", "input", 16)} if available else {}
    link = {"security": "none"} if protocol == "opcua" else {}
    document = example_map(protocol, watchdog="1.5s", **link)
    document["pv"] = {"max_kw": 4, "read": read, "write": {"power_kw": point("Cap", "holding", 5)}}
    return {key: each for key, each in document.items() if key not in ("orc", "weather")}


@asynccontextmanager
async def home(folder, document, sun_kw=4, **simulator):
    battery = BATTERY | {"capacity_kwh": 20}
    site = {"name": "dairy", "demand_kw": 5, "battery": battery, "pv": {"available_kw": sun_kw}}
    member = scenario(folder, site | {"simulator": simulator}).members[0]
    plant_map = loaded_map(folder, document)
    async with (
        run_plc(plant_map, Surroundings.live(member, Clock(), None)) as plc,
        run_gateway(plant_map, LOOPBACK_ONLY) as endpoint,
    ):
        yield Bench(plc.site, plc.programs[0], endpoint)


def darken(running, lasts):
    running.plant.faults.inject(Fault(kind="cloud", device="pv", lasts=lasts, shade=1))


async def battery_runs_on(running, heartbeats):
    """Through that many changes of the heartbeat, with its reading and the meter's."""
    place, seen = running.program.plc.heartbeat.place, set()
    async with asyncio.timeout(60):
        while len(seen) < heartbeats:
            assert running.plant.battery.setpoint_kw == 2
            assert running.read() and running.read(METER)
            seen.add(running.program.memory[place].raw)
            await asyncio.sleep(0.02)


@each_protocol
@pytest.mark.long
async def test_an_inverter_that_falls_asleep_costs_only_its_own_reading(tmp_path, protocol):
    async with home(tmp_path, home_map(protocol), pv_sleeps=True) as running:
        await running.tell(2)
        await running.tell(1, PvDevice(), lease_s=1)
        await eventually(lambda: running.read(PvDevice()).power_kw == 1)
        darken(running, "1h")
        await eventually(lambda: running.read(PvDevice()) is None)
        assert (await running.tell(None, PvDevice())).refusal == Refusal.DEVICE
        await battery_runs_on(running, heartbeats=35)
        darken(running, "0")
        await eventually(lambda: getattr(running.read(PvDevice()), "power_kw", None) == 4)
        await battery_runs_on(running, heartbeats=2)


@each_protocol
async def test_a_gateway_starts_in_the_dark(tmp_path, protocol):
    async with home(tmp_path, home_map(protocol), sun_kw=0, pv_sleeps=True) as running:
        assert (await running.tell(2)).verdict == Verdict.ACCEPTED
        await eventually(lambda: running.read().power_kw == 2)
        assert running.read(PvDevice()) is None


async def test_an_inverter_that_delivers_and_cannot_be_made_safe_stops_the_heartbeat(tmp_path):
    async with home(tmp_path, home_map("modbus")) as running:
        await running.tell(2)
        await running.tell(1, PvDevice(), lease_s=1)
        running.plant.faults.inject(Fault(kind="refusal", device="pv", lasts="1h"))
        await eventually(lambda: running.plant.battery.setpoint_kw == 2)
        await eventually(lambda: running.plant.battery.setpoint_kw == 0)


@pytest.mark.long
async def test_an_inverter_that_is_silent_behind_a_bridge_costs_only_its_own_reading(tmp_path):
    document = home_map("modbus", unit_id=2)
    document["modbus"] |= {"timeout": "0.5s", "watchdog": "5s"}
    async with home(tmp_path, document) as running:
        await running.tell(2)
        await eventually(lambda: running.read().power_kw == 2)
        silence = {"kind": "latency", "device": "pv", "delay": "2s"}
        running.plant.faults.inject(Fault(lasts="1h", **silence))
        await eventually(lambda: running.read(PvDevice()) is None)
        await battery_runs_on(running, heartbeats=20)
        running.plant.faults.inject(Fault(lasts="0", **silence))
        await eventually(lambda: running.read(PvDevice()))


@each_protocol
@pytest.mark.parametrize("mapped", [True, False])
async def test_an_inverter_need_not_say_what_the_sun_offers(tmp_path, protocol, mapped):
    document = home_map(protocol, available=mapped)
    async with home(tmp_path, document, pv_reports_available=False) as running:
        await running.tell(1, PvDevice())
        await eventually(lambda: running.read(PvDevice()).measurements() == {"power_kw": 1})


@each_protocol
@pytest.mark.long
async def test_lateness_dead_time_deadband_and_standby_show_through_the_plc(tmp_path, protocol):
    late = {"meter_every": "0.2s", "meter_late": "1s", "battery_dead_time": "0.5s"}
    traits = late | {"battery_deadband_kw": 0.5, "battery_standby_kw": 100}
    async with home(tmp_path, home_map(protocol), **traits) as running:
        await running.tell(2)
        await eventually(lambda: running.program._told_kw[BatteryDevice()] == 2)
        assert running.plant.battery.setpoint_kw == 0
        await eventually(lambda: running.read().power_kw == 2)
        meter = running.read(METER)
        assert (meter.power_kw, meter.time) == (approx(1), running.read().time)
        await eventually(lambda: running.read(METER).power_kw == approx(-1))
        await running.tell(0.3)
        await eventually(lambda: running.read().power_kw == 0)
        assert running.read().level_kwh < 4.97
