import asyncio
import subprocess
import sys
from datetime import timedelta
from itertools import product

import pytest
from pytest import approx

from controller.devices.battery import BATTERY
from controller.devices.meters import METER
from controller.devices.orc import ORC
from controller.devices.setpoints import Refusal, Verdict
from controller.field.gateway import serving
from controller.field.gateway.links.link import LinkError
from controller.field.gateway.map.points import Sample
from controller.field.gateway.serving import run_gateway
from controller.field.gateway.session import sessions
from controller.runtime.errors import InputError
from controller.runtime.security.transport import LOOPBACK_ONLY
from simulators.faults.faults import Fault
from tests.support.plcs import Bench, bench, example_map, loaded_map, simulated_plc
from tests.support.processes import eventually, free_address, invoke_json

each_protocol = pytest.mark.parametrize("protocol", ["modbus", "opcua"])


def spy_on_writes(program, place=None):
    written, write = [], program.write

    def spy(at, raw):
        written.extend([raw] if place in (None, at) else [])
        write(at, raw)

    program.write = spy
    return written


def strike(running, kind, device, **keys):
    running.plant.faults.inject(Fault(kind=kind, device=device, **{"lasts": "1h"} | keys))


@each_protocol
async def test_a_setpoint_moves_the_plant_until_its_lease_lapses(tmp_path, protocol):
    async with bench(tmp_path, example_map(protocol)) as running:
        assert running.read().level_kwh == approx(10)
        assert (await running.tell(-2.5, lease_s=3)).verdict == Verdict.ACCEPTED
        await eventually(lambda: running.read().power_kw == -2.5)
        assert running.read(METER).power_kw == approx(12.5)
        await eventually(lambda: running.raws() == [0, 0] and running.read().power_kw == 0)

        strike(running, "trip", "orc")
        await eventually(lambda: running.read(ORC).tripped)
        strike(running, "dropout", "battery")
        await eventually(lambda: running.read() is None)
        assert running.read(METER)
        assert (await running.tell(1)).refusal == Refusal.DEVICE


async def test_the_registers_depend_on_the_last_command_only(tmp_path):
    document = example_map("modbus")
    codes = {"negative": 1, "zero": 2, "positive": 3, "release": 0}
    document["battery"]["write"] = {
        "negative_kw": {"address": 10, "type": "uint16", "unit": "W"},
        "positive_kw": {"address": 11, "type": "float32", "word_order": "low_first"},
        "constants": [{"table": "coil", "address": 0, "value": 1}],
        "mode": {"address": 13, "type": "uint16", "codes": codes},
    }
    expected = {-2: [1, 0, 2000, 1], 0: [1, 0, 0, 2], 3: [1, 3, 0, 3], None: [1, 0, 0, 0]}
    async with bench(tmp_path, document) as running:
        for first, second in product(expected, repeat=2):
            await running.tell(first)
            await running.tell(second)
            assert running.raws() == expected[second]


@pytest.mark.long
async def test_a_revert_timer_never_lapses_under_a_longer_lease(tmp_path):
    document = example_map("modbus")
    document["battery"]["reverts_after"] = "1.5s"
    async with bench(tmp_path, document) as running:
        written = spy_on_writes(running.program, running.program.plc.drives["battery"].mode.place)
        await running.tell(2)
        await eventually(lambda: running.plant.battery.setpoint_kw == 2)
        await eventually(lambda: len(written) > 10 or running.plant.battery.setpoint_kw != 2)
        assert running.plant.battery.setpoint_kw == 2


async def test_a_persistent_register_is_written_once_and_within_its_budget(tmp_path):
    document = example_map("modbus")
    document["battery"]["write"]["power_kw"] |= {"persistent": True, "writes_per_day": 2}
    async with bench(tmp_path, document) as running:
        point = running.program.plc.drives["battery"].powers["power_kw"][0]
        written = spy_on_writes(running.program, point.place)
        for _ in range(100):
            await running.tell(2)
        assert written == [2000]
        await running.tell(3)
        assert "2 writes for a day" in (await running.tell(4)).reason
        await running.tell(None)
        assert written == [2000, 3000, 0]


async def test_a_device_that_acknowledges_but_holds_another_value_is_reported(tmp_path):
    async with bench(tmp_path, example_map("modbus")) as running:
        await running.tell(0.05)
        place, tries = running.program.plc.drives["battery"].powers["power_kw"][0].place, []
        running.program.write = lambda at, raw: tries.extend([raw] if at == place else [])
        outcome = await running.tell(0.015)
        assert outcome.refusal == Refusal.DEVICE
        assert "was set to 15 3 times, but holds 50" in outcome.reason
        assert tries[:3] == [15] * 3


async def test_a_late_reply_is_never_taken_for_the_next_read(tmp_path):
    plant_map = loaded_map(tmp_path, example_map("modbus", timeout="0.3s"))
    async with simulated_plc(plant_map) as plc:
        (session,) = sessions(plant_map).values()
        (orc, battery, *_) = plant_map.plcs[0].devices
        first, second = orc.read["tank_kwh"][0].place, battery.read["level_kwh"][0].place
        plc.site.faults.inject(Fault(kind="latency", device="orc", lasts="1h", delay="0.4s"))
        plc.site.faults.inject(Fault(kind="latency", device="battery", lasts="1h", delay="0.15s"))
        with pytest.raises(LinkError):
            async with session.turn(connecting=True) as link:
                await link.read([first])
        session._retry_s = 0  # While the late reply is still on its way.
        try:
            async with session.turn(connecting=True) as link:
                assert (await link.read([second]))[second].raw == 5000
        except LinkError:
            pass  # An error is allowed too, on a machine that is busy.
        await session.close()


@each_protocol
async def test_nothing_is_written_after_a_command_has_expired(tmp_path, protocol):
    async with bench(tmp_path, example_map(protocol)) as running:
        await eventually(lambda: running.endpoint.backend.holds(BATTERY))
        written = spy_on_writes(running.program)
        async with running.endpoint.backend.pollers[0].session.turn():
            outcome = await running.tell(7, lease_s=0.2)
        assert "lease ended" in outcome.reason
        await eventually(lambda: len(written) > 3)
        assert {7, 7000}.isdisjoint(written[:4]) and running.plant.battery.setpoint_kw == 0


async def test_an_opc_ua_float_that_refuses_timestamps_takes_a_setpoint(tmp_path):
    document = example_map("opcua", security="none")
    document["battery"]["max_kw"] = 20
    async with bench(tmp_path, document) as running:
        assert (await running.tell(12.5)).verdict == Verdict.ACCEPTED
        assert running.raws() == [12.5, True]


@pytest.mark.long
async def test_opc_ua_needs_the_trusted_certificates_and_the_password(tmp_path, monkeypatch):
    monkeypatch.setenv("PLC_PASSWORD", "right")
    document = example_map("opcua", security="sign", username="sorc", password_env="PLC_PASSWORD")

    async def connect(**keys):
        changed = loaded_map(tmp_path, document | {"opcua": document["opcua"] | keys}, "other.toml")
        (session,) = sessions(changed).values()
        async with session.turn(connecting=True):
            await session.close()

    async with simulated_plc(loaded_map(tmp_path, document)):
        await connect()
        monkeypatch.setenv("GUESS", "wrong")
        for keys in (
            {"password_env": "GUESS"},
            {"certificate": "stranger.der", "key": "stranger.key"},
            {"server_certificate": "stranger.der"},
        ):
            with pytest.raises(LinkError):
                await connect(**keys)


async def test_a_setpoint_that_the_plc_lost_is_written_again(tmp_path):
    async with bench(tmp_path, example_map("modbus")) as running:
        await running.tell(2)
        place = running.program.plc.drives["battery"].powers["power_kw"][0].place
        running.program.memory[place] = Sample(0, place.type)
        await eventually(lambda: running.raws() == [2000, 1])


async def test_the_heartbeat_stops_when_a_device_cannot_be_made_safe(tmp_path):
    async with bench(tmp_path, example_map("modbus", watchdog="1s")) as running:
        await running.tell(2, lease_s=1)
        await eventually(lambda: running.plant.battery.setpoint_kw == 2)
        strike(running, "refusal", "battery")
        await eventually(lambda: running.plant.battery.setpoint_kw == 0)


async def test_readings_stand_still_with_the_pulse(tmp_path):
    async with bench(tmp_path, example_map("modbus")) as running:
        strike(running, "freeze", "meter")
        clock = running.endpoint.clock
        await eventually(lambda: clock.now() - running.read().time > timedelta(seconds=1))


async def test_a_restarted_gateway_leaves_a_running_orc_to_its_controller(tmp_path):
    plant_map = loaded_map(tmp_path, example_map("modbus") | {"start_grace": "60s"})
    async with simulated_plc(plant_map) as plc:
        for _ in range(2):
            async with run_gateway(plant_map, LOOPBACK_ONLY) as endpoint:
                await asyncio.sleep(0.6)  # Long enough for a supervision that should not come.
                await Bench(plc.site, None, endpoint).tell(5, ORC)
                await eventually(lambda: endpoint.backend.read(ORC).power_kw == 5)
        assert plc.site.orc.starts == 1


async def test_one_site_may_have_several_plcs(tmp_path):
    document = example_map("modbus")
    document["meter"]["modbus"] = {"address": free_address(), "unit_id": 7}
    async with bench(tmp_path, document) as running:
        await running.tell(4)
        await eventually(lambda: running.read(METER).power_kw == approx(6))


@pytest.mark.parametrize(
    ("protocol", "key", "change", "message"),
    [
        ("modbus", "read", {"address": 77}, "illegal address"),
        ("opcua", "read", {"node": "ns=2;s=Nowhere"}, "BadNodeIdUnknown"),
        ("opcua", "write", {"node": "ns=2;s=Orc.Power"}, "not a number that this user may write"),
    ],
)
async def test_a_point_that_the_plc_lacks_is_refused_at_start(
    tmp_path, monkeypatch, protocol, key, change, message
):
    monkeypatch.setattr(serving, "_BOOTS_WITHIN_S", 0.2)
    document = example_map(protocol)
    async with simulated_plc(loaded_map(tmp_path, document)):
        document["battery"][key]["power_kw"] |= change
        with pytest.raises(InputError, match=f"battery.{key}.power_kw: .*{message}"):
            async with run_gateway(loaded_map(tmp_path, document), LOOPBACK_ONLY):
                pass


async def test_commissioning_shows_raw_and_decoded_values_and_writes_nothing(tmp_path):
    plant_map = loaded_map(tmp_path, example_map("modbus"))
    async with simulated_plc(plant_map) as plc:
        written = spy_on_writes(plc.programs[0])
        found = await asyncio.to_thread(
            invoke_json, "sorc", "gateway", plant_map.path, "--commission"
        )
    level = next(each for each in found["points"] if each["point"] == "battery.read.level_kwh")
    assert (level["words"], level["raw"], level["value"]) == ("0x1388", "5000", 10)
    assert not written


def test_a_gateway_loads_no_solver():
    modules = "sys, controller.cli, controller.field.gateway.serving"
    loading = f"import {modules}; sys.exit('mip' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", loading]).returncode == 0


@each_protocol
async def test_a_cancelled_call_ends_whenever_the_answer_arrives(tmp_path, protocol):
    """Otherwise a gateway would not stop, and a write could go on past its lease."""
    plant_map = loaded_map(tmp_path, example_map(protocol))

    async def read():
        async with session.turn(connecting=True) as link:
            await link.read(plant_map.plcs[0].polled)

    async with simulated_plc(plant_map):
        (session,) = sessions(plant_map).values()
        for turns, connected in product(range(1, 15), (True, False)):
            await (read() if connected else session.close())
            task = asyncio.create_task(read())
            for _ in range(turns):
                await asyncio.sleep(0)
            if task.cancel():
                with pytest.raises(asyncio.CancelledError):
                    await task
        await session.close()
