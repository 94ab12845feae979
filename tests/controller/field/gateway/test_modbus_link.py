"""The gateway against Modbus servers that share no code with it."""

import asyncio
import re
import subprocess

import pytest
from pytest import approx

from controller.devices.battery import BATTERY
from controller.devices.meters import METER
from controller.devices.pv import PV
from controller.devices.setpoints import Refusal, Verdict
from controller.field.gateway import serving
from controller.runtime.errors import InputError
from tests.support.modbus_server import (
    DEVICE_FAILURE,
    ILLEGAL_FUNCTION,
    NO_RESPONSE,
    READ_HOLDING,
    READ_INPUT,
    WRITE_MANY,
    WRITE_ONE,
    Cable,
    SerialBus,
    TcpBus,
    Unit,
    crc,
    signed,
)
from tests.support.plcs import example_map, gateway, loaded_map, simulated_plc
from tests.support.processes import eventually
from tests.support.reference import system_tool

SETPOINT, MODE, HEARTBEAT, FORCED = 0, 1, 2, 9


def at(address, **keys):
    return {"address": address, "type": "int16"} | keys


def watts(address, **keys):
    return at(address, unit="W", **keys)


def storage():
    return Unit(dict.fromkeys(range(10), 0), {0: 1500, 1: 7, 2: 300, 3: 200, 4: 512})


def battery(unit_id=1, **write):
    read = {
        "power_kw": watts(0, table="input", unit_id=unit_id),
        "level_kwh": at(1, table="input", unit_id=unit_id),
    }
    usual = {"power_kw": watts(SETPOINT, unit_id=unit_id), "mode": at(MODE, unit_id=unit_id)}
    return {"max_kw": 5, "charge_kw": 5, "read": read, "write": usual | write}


def meter(**keys):
    return {"read": {"power_kw": watts(2, table="input", **keys)}}


def link(bus, **keys):
    return {"address": bus.address, "timeout": "3s"} | keys


def beats(unit):
    return sum(address == HEARTBEAT for address, _ in unit.writes)


@pytest.mark.parametrize("at_the_start", ["silent", "booting"])
async def test_a_booting_plc_is_waited_for(tmp_path, caplog, monkeypatch, at_the_start):
    monkeypatch.setattr(serving, "_BOOTS_WITHIN_S", 0.2)
    unit = storage()
    unit.is_silent, unit.exception = at_the_start == "silent", ILLEGAL_FUNCTION
    with TcpBus({1: unit}) as bus:
        document = {"modbus": link(bus, timeout="0.5s"), "battery": battery()}
        async with gateway(tmp_path, document) as running:
            unit.is_silent = False
            await eventually(lambda: "illegal function" in caplog.text)
            assert (await running.tell(1)).refusal == Refusal.DEVICE
            unit.exception = None
            await eventually(running.read)
            assert (await running.tell(1)).verdict == Verdict.ACCEPTED

            caplog.clear()
            unit.exception = ILLEGAL_FUNCTION
            await eventually(lambda: "illegal function" in caplog.text)
            unit.exception = None
            await eventually(running.read)


async def test_nothing_is_written_by_a_map_that_the_plc_has_never_fitted(tmp_path, caplog):
    unit = storage()
    unit.is_silent = True
    with TcpBus({1: unit}) as bus:
        document = {"modbus": link(bus, timeout="0.5s", heartbeat=at(HEARTBEAT))}
        document |= {"battery": battery(), "meter": {"read": {"power_kw": at(77)}}}
        async with gateway(tmp_path, document) as running:
            unit.is_silent = False
            await eventually(lambda: "meter.read.power_kw: unit 1 holding 77" in caplog.text)
            assert (await running.tell(None)).refusal == Refusal.DEVICE
            await eventually(lambda: len(unit.requests) > 40)
    assert unit.writes == []


@pytest.mark.long
@pytest.mark.parametrize("own_table", [False, True])
@pytest.mark.parametrize("fault", [{"is_silent": True}, {"exception": NO_RESPONSE, "delay_s": 0.2}])
async def test_a_unit_that_is_lost_behind_a_bridge_costs_only_itself(tmp_path, fault, own_table):
    first, second = storage(), storage()
    with TcpBus({1: first, 2: second}) as bus:
        document = {
            "modbus": link(bus, timeout="0.5s", heartbeat=at(HEARTBEAT)),
            "meter": meter(),
            "battery": battery(2) | ({"modbus": link(bus, timeout="0.5s")} if own_table else {}),
            "pv": {"max_kw": 4, "read": meter()["read"], "write": {"power_kw": watts(5)}},
        }
        async with gateway(tmp_path, document) as running:
            await running.tell(2, lease_s=0.5)
            assert bus.connections == 1
            vars(second).update(fault)
            await eventually(lambda: running.read() is None)
            asked, beaten = len(second.requests), beats(first)
            async with asyncio.timeout(60):
                while beats(first) < beaten + 50:
                    assert running.read(METER) and running.read(PV)
                    await asyncio.sleep(0.01)
            assert len(second.requests) < asked + 10
            vars(second).update(is_silent=False, exception=None, delay_s=0)
            await eventually(lambda: running.read() and second.holding[MODE] == 0)


@pytest.mark.parametrize("function", [WRITE_ONE, WRITE_MANY])
async def test_a_device_may_take_only_one_write_function(tmp_path, function):
    unit = storage()
    unit.functions = (READ_HOLDING, READ_INPUT, function)
    with TcpBus({1: unit}) as bus:
        modbus = link(bus, write_function=function, heartbeat=at(HEARTBEAT))
        async with gateway(tmp_path, {"modbus": modbus, "battery": battery()}) as running:
            assert (await running.tell(-2)).verdict == Verdict.ACCEPTED
            assert (signed(unit.holding[SETPOINT]), unit.holding[MODE]) == (-2000, 1)
            await eventually(lambda: beats(unit) > 1)


async def test_a_refused_heartbeat_is_logged_and_told_to_the_controller(tmp_path, caplog):
    unit = storage()
    unit.refuses = lambda written: DEVICE_FAILURE if HEARTBEAT in written else None
    with TcpBus({1: unit}) as bus:
        document = {"modbus": link(bus, heartbeat=at(HEARTBEAT)), "battery": battery()}
        async with gateway(tmp_path, document) as running:
            await eventually(lambda: "heartbeat" in caplog.text, seconds=10)
            assert "device failure" in running.endpoint.control(BATTERY).fault
            del unit.refuses
            await eventually(lambda: not running.endpoint.control(BATTERY).fault)


async def test_a_forced_mode_goes_on_last_and_off_first(tmp_path):
    unit = storage()
    forced = at(FORCED, value=2, release=0)
    with TcpBus({1: unit}) as bus:
        document = {"modbus": link(bus), "battery": battery(constants=[forced])}
        async with gateway(tmp_path, document) as running:
            await running.tell(2)
            await running.tell(None)
            assert unit.writes[-4:] == [(0, [2000, 1]), (FORCED, [2]), (FORCED, [0]), (0, [0, 0])]


async def test_a_release_ends_the_mode_though_the_power_is_refused(tmp_path):
    unit = storage()
    with TcpBus({1: unit}) as bus:
        async with gateway(tmp_path, {"modbus": link(bus), "battery": battery()}) as running:
            await running.tell(2)
            unit.refuses = lambda written: DEVICE_FAILURE if SETPOINT in written else None
            assert (await running.tell(None)).refusal == Refusal.DEVICE
            assert unit.holding[MODE] == 0


async def test_points_are_summed_and_a_setpoint_goes_to_several(tmp_path):
    unit = storage()
    thirds = [watts(address, scale=3, negate=True) for address in (4, 6, 7)]
    difference = [watts(2, table="input"), watts(3, table="input", negate=True, no_data=[999])]
    with TcpBus({1: unit}) as bus:
        document = {"modbus": link(bus), "battery": battery(power_kw=thirds)}
        document["meter"] = {"read": {"power_kw": difference}}
        async with gateway(tmp_path, document) as running:
            assert running.read(METER).power_kw == 0.1
            await running.tell(-3)
            assert [unit.holding[address] for address in (4, 5, 6, 7)] == [1000, 0, 1000, 1000]
            unit.inputs[3] = 999
            await eventually(lambda: running.read(METER) is None)


async def test_a_setpoint_in_amperes_follows_the_voltage(tmp_path):
    unit = storage()
    amperes = at(SETPOINT, unit="A", volts_at=at(4, table="input", scale=0.1))
    with TcpBus({1: unit}) as bus:
        document = {"modbus": link(bus), "battery": battery(power_kw=amperes)}
        document["meter"] = {
            "read": {"power_kw": at(1, table="input", unit="A", volts=230, phases=3)}
        }
        async with gateway(tmp_path, document) as running:
            assert running.read(METER).power_kw == approx(4.83)
            await running.tell(2.56)
            assert unit.holding[SETPOINT] == 50
            unit.inputs[4] = 400
            await running.tell(2.56)
            assert unit.holding[SETPOINT] == 64
            unit.inputs[4] = 0
            assert (await running.tell(2.56)).refusal == Refusal.DEVICE
            assert (await running.tell(None)).verdict == Verdict.ACCEPTED
            assert unit.holding[SETPOINT] == 0


async def test_a_value_and_its_scale_factor_come_in_one_request(tmp_path):
    unit = Unit(dict.fromkeys(range(300), 1))
    read = {"import_kwh": at(0), "power_kw": at(100, scale_address=206)}
    with TcpBus({1: unit}) as bus:
        async with gateway(tmp_path, {"modbus": link(bus, read_gap=120), "meter": {"read": read}}):
            assert unit.requests[:2] == [(READ_HOLDING, 0, 1), (READ_HOLDING, 100, 107)]


async def test_a_device_that_needs_a_pause_after_connecting_gets_one(tmp_path):
    with TcpBus({1: storage()}, deaf_for_s=0.1) as bus:
        document = {"modbus": link(bus, connect_pause="0.5s"), "meter": meter()}
        async with gateway(tmp_path, document) as running:
            await eventually(lambda: running.read(METER), seconds=10)


@pytest.mark.parametrize("wire", ["tcp", "serial"])
async def test_rtu_reads_and_writes_and_takes_no_late_answer(tmp_path, wire):
    """RTU has no transaction id, and both reads here have answers of the same shape."""
    unit = storage()
    with TcpBus({1: unit}, rtu=True) if wire == "tcp" else SerialBus({1: unit}) as bus:
        modbus = link(bus, framing="rtu") if wire == "tcp" else {"serial": bus.path}
        document = {"modbus": modbus | {"timeout": "1s"}, "battery": battery()}
        document["meter"] = {"read": {"power_kw": watts(3, table="input", type="uint32")}}
        async with gateway(tmp_path, document) as running:
            await eventually(running.read)
            assert (await running.tell(-2)).verdict == Verdict.ACCEPTED
            assert signed(unit.holding[SETPOINT]) == -2000

            def answer_late():
                unit.delay_s = 1.7 if unit.requests[-1] == (READ_INPUT, 3, 2) and late else 0
                late[:] = [] if unit.delay_s else late

            late, unit.refresh = [True], answer_late
            await eventually(lambda: running.read() is None)
            assert (await eventually(running.read)).power_kw == 1.5


def test_the_checksum_of_the_mocks_is_the_published_one():
    assert crc(bytes.fromhex("01039C400002")) == bytes.fromhex("EB8F")


async def test_mbpoll_reads_and_writes_the_simulated_plc_over_a_serial_line(tmp_path):
    mbpoll, document = system_tool("mbpoll"), example_map("modbus")

    async def poll(*arguments):
        command = [mbpoll, "-m", "rtu", "-b", "9600", "-P", "none", "-1", "-0", "-o", "5"]
        done = await asyncio.to_thread(subprocess.run, [*command, *arguments], capture_output=True)
        return re.findall(r"\]:\s+(\d+)", done.stdout.decode())

    with Cable() as cable:
        del document["modbus"]["address"]
        document["modbus"]["serial"], port = cable.paths
        async with simulated_plc(loaded_map(tmp_path, document)) as plc:
            assert await poll("-t", "3", "-r", "6", port) == ["5000"]
            await poll("-r", "0", port, "1", "0", "0", "2500", "1")
            await eventually(lambda: plc.site.battery.setpoint_kw == 2.5, seconds=10)


@pytest.mark.parametrize(
    ("modbus", "message"),
    [
        ({}, "address or serial"),
        ({"address": "127.0.0.1:1", "serial": "/dev/ttyUSB0"}, "address or serial"),
        ({"serial": "socket://127.0.0.1:1"}, "/dev/ttyUSB0"),
        ({"serial": "/dev/ttyUSB0", "framing": "tcp"}, "always"),
        ({"address": "127.0.0.1:1", "baud": 9600}, "baud"),
        ({"address": "127.0.0.1:1", "write_function": 5}, "6 or 16"),
    ],
)
def test_a_link_that_cannot_be_is_refused(tmp_path, modbus, message):
    with pytest.raises(InputError, match=message):
        loaded_map(tmp_path, {"site": "home", "modbus": modbus, "meter": meter()})
