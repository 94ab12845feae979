"""The maps that `sorc init --map` writes, judged by mocks of their devices."""

import asyncio
import re
import subprocess
import tomllib
from contextlib import asynccontextmanager
from functools import partial

import grpc
import pytest
from pytest import approx

from controller.cli.init import _MAPS
from controller.devices.battery import BATTERY
from controller.devices.meters import METER
from controller.devices.pv import PV
from controller.devices.setpoints import Verdict
from controller.field.gateway.map import shipped
from controller.field.gateway.map.loading import load_map
from sorc.v1 import battery_pb2, battery_pb2_grpc, device_pb2
from tests.support.device_mocks import FroniusGen24, Sdm630, SungrowHybrid, VictronEss
from tests.support.modbus_server import Cable, SerialBus, TcpBus
from tests.support.mosquitto import broker
from tests.support.plcs import gateway
from tests.support.processes import Processes, eventually, free_address, invoke, until
from tests.support.reference import ROOT, system_tool
from tests.support.scenarios import write_toml

IF_THE_GATEWAY_DIES = {
    "sdm630": "nothing changes",
    "shelly-pro-3em": "nothing changes",
    "fronius-gen24": "returns to its own control",
    "victron-ess": "keeps its last setpoint",
    "sungrow": "keeps its last setpoint",
}
HYBRIDS = [
    pytest.param("fronius-gen24", FroniusGen24, id="fronius"),
    pytest.param("victron-ess", VictronEss, id="victron"),
    pytest.param("sungrow", partial(SungrowHybrid, is_signed=False), id="older sungrow"),
    pytest.param("sungrow", partial(SungrowHybrid, is_signed=True), id="newer sungrow"),
]


def written(folder, name):
    path = folder / f"{name}.toml"
    assert invoke("sorc", "init", "--map", name, path).exit_code == 0
    return path


def placed(folder, name, **link):
    """With only its addresses and its pace changed."""
    document = tomllib.loads(written(folder, name).read_text())
    document["mqtt" if "mqtt" in document else "modbus"] |= link
    return document | {"listen": free_address(), "poll_every": "0.05s", "start_grace": "0s"}


@asynccontextmanager
async def in_front_of(device, folder, name):
    with TcpBus(device.units) as bus:
        async with gateway(folder, placed(folder, name, address=bus.address)) as running:
            yield running


def traced(device):
    """With a list that gets the battery's power at each request."""
    passed_w, refresh = [], device.refresh
    device.refresh = lambda: (passed_w.append(device.battery_w), refresh())
    return device, passed_w


async def charge(address):
    setpoint = device_pb2.Setpoint(id="1", controller_id="test", sequence=1, power_kw=-2)
    setpoint.issued_at.GetCurrentTime()
    setpoint.lease.FromSeconds(60)
    async with grpc.aio.insecure_channel(address) as channel:
        request = battery_pb2.BatteryServiceSetPowerRequest(setpoint=setpoint)
        await battery_pb2_grpc.BatteryServiceStub(channel).SetPower(request)


async def shows(running, device, power_kw):
    await eventually(lambda: getattr(running.read(device), "power_kw", None) == power_kw, 10)


@pytest.mark.parametrize(("name", "fate"), IF_THE_GATEWAY_DIES.items())
def test_a_map_says_its_source_and_what_it_risks(tmp_path, name, fate):
    path = written(tmp_path, name)
    head = " ".join(path.read_text().partition("\nsite")[0].replace("#", "").split())
    assert re.search("(Registers|Topics and keys): .*(evcc|Victron)", head)
    assert "It has not met the hardware" in head
    assert re.search(f"If the gateway dies: [^.]*{fate}", head)
    assert re.search(f"`{name}` .*{fate}", (ROOT / "docs/devices.md").read_text())
    drives = [drive for plc in load_map(path).plcs for drive in plc.drives.values()]
    assert any(drive.rating.keeps_setpoint for drive in drives) == ("keeps" in fate)


def test_init_offers_every_map_and_writes_over_nothing(tmp_path):
    assert {path.stem for path in ROOT.glob(f"{shipped.__name__.replace('.', '/')}/*.toml")} == set(
        IF_THE_GATEWAY_DIES
    )
    assert set(re.split(", | or ", _MAPS)) == set(IF_THE_GATEWAY_DIES)
    wrong = invoke("sorc", "init", "--map", "sungro", path := tmp_path / "mine.toml")
    assert (wrong.exit_code, path.exists()) == (2, False) and "sungrow" in wrong.output
    path.write_text("mine")
    assert invoke("sorc", "init", "--map", "sungrow", path).exit_code == 2
    assert path.read_text() == "mine"


@pytest.mark.parametrize(("name", "mock"), HYBRIDS)
async def test_a_battery_charges_discharges_holds_and_is_released(tmp_path, name, mock):
    async with in_front_of(device := mock(), tmp_path, name) as running:
        assert (running.read(PV).power_kw, running.read().level_kwh) == (1.2, 6)
        for asked_kw, watts in [(-2, -2000), (5, 5000), (-5, -5000), (0, 0), (None, 700)]:
            assert (await running.tell(asked_kw)).verdict == Verdict.ACCEPTED
            assert device.battery_w == watts
            await shows(running, BATTERY, watts / 1000)
            await shows(running, METER, device.grid_w / 1000)
        device.house_w = -1500
        assert device.battery_w == -1500
        if name != "victron-ess":
            meter = running.read(METER)
            assert (meter.import_kwh, meter.export_kwh) == approx((1234.5, 678.9))


@pytest.mark.long
@pytest.mark.parametrize(("name", "mock"), HYBRIDS[:3])
async def test_a_battery_is_released_when_its_lease_ends(tmp_path, name, mock):
    device, passed_w = traced(mock())
    async with in_front_of(device, tmp_path, name) as running:
        await running.tell(-2, lease_s=0.5)
        await eventually(lambda: device.battery_w == device.house_w, 10)
    assert -2000 in passed_w


@pytest.mark.parametrize(("name", "mock"), HYBRIDS[:3])
async def test_no_write_on_the_way_asks_for_more_than_either_setpoint(tmp_path, name, mock):
    """A device acts on each request, and some take a command as several."""
    device, passed_w = traced(mock())
    async with in_front_of(device, tmp_path, name) as running:
        for asked_kw in (-1, 4, 1, -4, 0, 3, None, -2):
            await shows(running, BATTERY, device.battery_w / 1000)
            await shows(running, METER, device.grid_w / 1000)
            passed_w[:] = [before_w := device.battery_w]
            await running.tell(asked_kw)
            ends_w = 0, before_w, device.battery_w
            assert min(ends_w) <= min(passed_w) and max(passed_w) <= max(ends_w)


async def test_a_sungrow_that_was_left_charging_does_not_surge_when_it_is_turned(tmp_path):
    device = SungrowHybrid(is_signed=True)
    device.holding |= {device.MODE: 2, device.COMMAND: 0xAA, device.POWER: 1000}
    with TcpBus(device.units) as bus:
        document = placed(tmp_path, "sungrow", address=bus.address) | {"start_grace": "1min"}
        async with gateway(tmp_path, document) as running:
            await running.tell(4)
            assert device.writes[:2] == [(device.COMMAND, [0xBB]), (device.POWER, [4000])]


async def test_a_fronius_never_gets_an_inverted_window_and_its_timer_is_set_once(tmp_path):
    device = FroniusGen24()
    device.holding[device.storage + 2] = device.most_w = 8000
    async with in_front_of(device, tmp_path, "fronius-gen24") as running:
        for asked_kw in (4, -4, 1.2, 0, -0.4, 5):
            await running.tell(asked_kw)
            assert device.battery_w == approx(asked_kw * 1000)
    assert device.refusals == 0
    assert [words for at, words in device.writes if at == device.revert_s] == [[60]]


async def test_a_victron_holds_the_meter_by_itself_and_its_flash_is_spared(tmp_path):
    async with in_front_of(device := VictronEss(), tmp_path, "victron-ess") as running:
        await running.tell(2)
        device.house_w += 1000
        await shows(running, BATTERY, 3)
        assert device.grid_w == -1300
    assert {address for address, _ in device.writes} == {device.TARGET}
    assert device.grid_w == 0


@pytest.mark.long
@pytest.mark.parametrize(("name", "mock"), HYBRIDS[:3])
def test_a_killed_gateway_leaves_the_battery_as_its_map_says(tmp_path, name, mock):
    device, keeps = mock(), "keeps" in IF_THE_GATEWAY_DIES[name]
    with TcpBus(device.units) as bus, Processes(tmp_path) as processes:
        document = placed(tmp_path, name, address=bus.address)
        process = processes.start("sorc", "gateway", write_toml(tmp_path / "map.toml", document))
        until(lambda: "served on" in processes.log(process))
        asyncio.run(charge(document["listen"]))
        assert device.battery_w == -2000
        process.kill()
        process.wait()
        assert ("keeps its last setpoint" in processes.log(process)) == keeps
    device.hears_nothing_for(60)
    assert device.battery_w == (-2000 if keeps else device.house_w)


async def test_an_sdm630_is_read_on_a_serial_line_as_mbpoll_reads_it(tmp_path):
    meter = Sdm630(-1250.5, import_kwh=1234.5, export_kwh=678.25)
    with SerialBus({1: meter}) as bus:
        command = [system_tool("mbpoll"), "-m", "rtu", "-b", "9600", "-P", "none", "-1", "-0"]
        command += ["-o", "5", "-t", "3:float", "-B", "-r", "52", "-c", "12", bus.path]
        printed = await asyncio.to_thread(subprocess.check_output, command, text=True)
        floats = {int(at): float(text) for at, text in re.findall(r"\[(\d+)\]:\s+(\S+)", printed)}
        async with gateway(tmp_path, placed(tmp_path, "sdm630", serial=bus.path)) as running:
            reading = await eventually(lambda: running.read(METER), 10)
    found = reading.power_kw * 1000, reading.import_kwh, reading.export_kwh
    assert found == approx((floats[52], floats[72], floats[74])) == (-1250.5, 1234.5, 678.25)
    assert meter.writes == []


async def test_a_shelly_is_read_through_a_broker(tmp_path):
    power = '{"id":0,"a_act_power":10.5,"b_act_power":-1300,"total_act_power":-1289.5}'
    energy = '{"id":0,"a_total_act_energy":5,"total_act":1234500.0,"total_act_ret":678900.0}'
    with broker(tmp_path) as mosquitto:
        document = placed(tmp_path, "shelly-pro-3em", address=mosquitto.address)
        async with gateway(tmp_path, document) as running:
            mosquitto.publish("shellypro3em/status/emdata:0", energy)
            mosquitto.publish("shellypro3em/status/em:0", power)
            await shows(running, METER, -1.2895)
            meter = running.read(METER)
            assert (meter.import_kwh, meter.export_kwh) == (1234.5, 678.9)


@pytest.mark.long
@pytest.mark.parametrize("name", ["sdm630", "fronius-gen24", "victron-ess", "sungrow"])
async def test_a_modbus_map_runs_against_the_simulated_plc(tmp_path, name):
    with Cable() as cable, Processes(tmp_path) as processes:
        link = {"serial": cable.paths[0]} if name == "sdm630" else {"address": free_address()}
        document = placed(tmp_path, name, **link)
        plc = processes.start("sorc-sim", "plc", write_toml(tmp_path / "plc.toml", document))
        await eventually(lambda: "a simulated PLC is on" in processes.log(plc) or plc.poll())
        document["modbus"] |= {"serial": cable.paths[1]} if name == "sdm630" else {}
        async with gateway(tmp_path, document) as running:
            net_kw = (await eventually(lambda: running.read(METER), 10)).power_kw
            net_kw += running.read().power_kw if "battery" in document else 0
            assert net_kw != 0
            for asked_kw in (-2, 1.5, 0) if "battery" in document else ():
                assert (await running.tell(asked_kw)).verdict == Verdict.ACCEPTED
                await shows(running, BATTERY, approx(asked_kw, abs=0.01))
                await shows(running, METER, approx(net_kw - asked_kw, abs=0.02))
