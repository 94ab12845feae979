"""`sorc gateway --measure` and `--may-move`, on a plant that shares no code with sorc."""

import json
import signal
import socket
from itertools import count

import pytest
from pytest import approx

from tests.support import modbus_plant
from tests.support.modbus_server import DEVICE_FAILURE, READ_HOLDING, READ_INPUT, put, signed
from tests.support.processes import free_address, invoke, until
from tests.support.scenarios import write_toml

SETPOINT, PV_LIMIT, MODE, HEARTBEAT = range(4)


class Plant(modbus_plant.ModbusPlant):
    """Its load creeps, so that each of the meter's values is a new one."""

    def __init__(self, level_wh=80_000):
        super().__init__(load_w=1000, level_wh=level_wh, sun_w=500)
        self.unit, self._scans = self._unit, count()
        put(self.unit.holding, MODE, [0, 0])

    @property
    def told(self):
        return signed(self.unit.holding[SETPOINT]), self.unit.holding[MODE]

    def _scan(self):
        self.load_w = 1000 + next(self._scans) % 199
        super()._scan()


@pytest.fixture(autouse=True)
def quicker_plant(monkeypatch):
    for name, seconds in {"METER_EVERY_S": 0.4, "METER_LATE_S": 0.4, "DEAD_TIME_S": 0.1}.items():
        monkeypatch.setattr(modbus_plant, name, seconds)


def watts(address, table="input"):
    return {"address": address, "table": table, "type": "int16", "unit": "W"}


def map_of(plant):
    level = watts(2) | {"unit": "Wh", "scale": 10}
    battery = {"max_kw": 4, "charge_kw": 4, "capacity_kwh": 100}
    battery["read"] = {"power_kw": watts(1), "level_kwh": level}
    battery["write"] = {
        "power_kw": watts(SETPOINT, "holding"),
        "mode": {"address": MODE, "type": "int16"},
    }
    limit = {"power_kw": watts(PV_LIMIT, "holding")}
    return {
        "site": "home",
        "listen": free_address(),
        "modbus": {"address": plant.address, "timeout": "3s"},
        "meter": {"read": {"power_kw": watts(0)}},
        "battery": battery,
        "pv": {"max_kw": 5, "read": {"power_kw": watts(3)}, "write": limit},
    }


def with_heartbeat(document):
    document["modbus"]["heartbeat"] = {"address": HEARTBEAT, "type": "uint16"}
    return document


def command(folder, document, *options):
    path = write_toml(folder / "map.toml", document)
    return "sorc", "gateway", path, "--patience", "2s", *options


def test_measuring_finds_the_refresh_and_writes_nothing(tmp_path):
    with Plant() as plant:
        result = invoke(*command(tmp_path, with_heartbeat(map_of(plant)), "--measure", "--json"))
    found = json.loads(result.stdout)["meters"]["meter"]
    assert (found["refresh_s"], found["sign"]) == (approx(0.4, abs=0.15), None)
    assert {request[0] for request in plant.unit.requests} <= {READ_HOLDING, READ_INPUT}


@pytest.mark.long
def test_moving_finds_the_lateness_and_leaves_the_battery_released(tmp_path):
    with Plant() as plant:
        result = invoke(*command(tmp_path, map_of(plant), "--may-move", "--json"))
    found = json.loads(result.stdout)["meters"]["meter"]
    assert (result.exit_code, found["sign"], found["battery_sign"]) == (0, "right", "right")
    assert 0.5 <= found["late_s"] < 2
    assert plant.told == (0, 0)
    assert {address for address, _ in plant.unit.writes} == {SETPOINT, MODE}


@pytest.mark.long
@pytest.mark.parametrize(
    ("device", "table", "said"),
    [
        ("meter", "read", "The meter's sign is REVERSED"),
        ("battery", "write", "The battery moved against its setpoint"),
    ],
)
def test_a_reversed_sign_is_named(tmp_path, device, table, said):
    with Plant(level_wh=20_000) as plant:
        document = map_of(plant)
        document[device][table]["power_kw"]["negate"] = True
        result = invoke(*command(tmp_path, document, "--may-move"))
    assert (result.exit_code, plant.told) == (1, (0, 0))
    assert said in result.stdout


@pytest.mark.long
@pytest.mark.parametrize(
    ("stop", "keys"),
    [
        (signal.SIGINT, {}),
        (signal.SIGHUP, {}),
        (signal.SIGTERM, {"ramp_kw_per_s": 2, "reverts_after": "60s"}),
    ],
)
def test_an_interrupted_trial_releases_the_battery(tmp_path, processes, stop, keys):
    with Plant() as plant:
        document = map_of(plant)
        document["battery"] |= keys
        before = signal.signal(stop, signal.default_int_handler)  # Ignoring it would be inherited.
        process = processes.start(*command(tmp_path, document, "--may-move"))
        signal.signal(stop, before)
        until(lambda: plant.told == (2000, 1))
        process.send_signal(stop)
        assert process.wait(60) != 0
    assert plant.told == (0, 0)
    assert "Traceback" not in processes.log(process)


@pytest.mark.long
def test_a_battery_that_cannot_be_released_is_reported(tmp_path):
    with Plant() as plant:
        plant.unit.refuses = lambda _: plant.told == (2000, 1) and DEVICE_FAILURE
        result = invoke(*command(tmp_path, map_of(plant), "--may-move"))
    assert result.exit_code == 1
    assert "the battery could not be released" in result.stderr


@pytest.mark.long
def test_the_heartbeat_of_a_trial_revives_no_old_setpoint(tmp_path, processes):
    with Plant() as plant:
        plant.unit.holding[PV_LIMIT] = 123
        process = processes.start(*command(tmp_path, with_heartbeat(map_of(plant)), "--may-move"))
        until(lambda: plant.told == (2000, 1))
        process.terminate()
        process.wait(60)
    written = [address for address, _ in plant.unit.writes]
    assert PV_LIMIT in written[: written.index(HEARTBEAT)]
    assert plant.unit.holding[PV_LIMIT] == 5000


def test_nothing_moves_beside_a_running_gateway_or_without_a_setpoint(tmp_path):
    with Plant() as plant, socket.create_server(("127.0.0.1", 0)) as running:
        document = map_of(plant) | {"listen": "{}:{}".format(*running.getsockname())}
        assert "stop the gateway" in invoke(*command(tmp_path, document, "--may-move")).stderr
        document["battery"] = {"read": document["battery"]["read"]}
        assert "it can write to" in invoke(*command(tmp_path, document, "--may-move")).stderr
        del document["meter"]
        assert "has no meter" in invoke(*command(tmp_path, document, "--measure")).stderr
    assert plant.unit.writes == []
