"""`sorc gateway --discover`, against pysunspec2's device files and chains laid out by hand."""

import struct
import tomllib
from importlib.resources import files

import pytest
from pytest import approx
from sunspec2.file.client import FileClientDevice

from controller.devices.battery import BATTERY
from controller.devices.meters import METER
from controller.devices.pv import PV
from tests.support.modbus_server import READ_HOLDING, SerialBus, TcpBus, Unit, put, signed, words
from tests.support.plcs import gateway
from tests.support.processes import eventually, free_address, invoke, invoke_json

MARKER, END = [0x5375, 0x6E53], [0xFFFF, 0]
STORAGE_MODE, OUT_RATE, IN_RATE, REVERT_TIME, FROM_GRID = 40348, 40355, 40356, 40358, 40360


def registers(data):
    return list(struct.unpack(f">{len(data) // 2}H", data))


def text(value, size=8):
    return registers(value.encode().ljust(2 * size, b"\0"))


def model(number, length, values=()):
    """`values` are by their offset from the id."""
    table = dict(enumerate([number, length, *[0xFFFF] * length]))
    for offset, value in dict(values).items():
        put(table, offset, value if isinstance(value, list) else [value & 0xFFFF])
    return list(table.values())


def common(name):
    return model(1, 65, {2: text("Maker", 16), 18: text(name, 16), 42: text("1.0"), 50: text(name)})


def unit(*models, base=40000, end=END):
    return Unit(enumerate([*MARKER, *(word for each in models for word in each), *end], base))


def published(name):
    device = FileClientDevice(str(files("sunspec2") / "tests" / "test_data" / name))
    device.scan()
    return unit(*(registers(each.get_mb()) for each in device.model_list))


def hybrid(charge_w=5000):
    """As a Fronius GEN24: 3.5 kW of sun, of which 1.2 kW charges the battery."""
    parts = {"MPPT 1": 20000, "MPPT 2": 15000, "StCha 3": 12000, "StDisCha 4": 0}
    strings = {4: -1, 8: 4}
    for start, (name, power) in zip(range(10, 90, 20), parts.items(), strict=True):
        strings |= {start + 1: text(name), start + 11: power}
    storage = {
        2: charge_w,
        5: 0,
        8: 5500,
        12: 10000,
        13: 10000,
        15: 0,
        17: 0,
        18: 0,
        22: -2,
        25: -2,
    }
    return unit(
        common("Hybrid"),
        model(103, 50, {14: 2300, 15: 0}),
        model(120, 26, {3: 600, 4: 1, 19: 10000, 20: 0}),
        model(121, 30, {2: 600, 22: 1}),
        model(122, 44),
        model(123, 24, {5: 10000, 7: 0, 9: 0, 23: -2}),
        model(160, 88, strings),
        model(124, 24, storage),
    )


def meter(name="Meter", **keys):
    counters = {38: words("I", 70_000), 46: words("I", 123_456), 54: 1}
    return unit(common(name), model(203, 105, {18: -4321, 22: -1} | counters), **keys)


def options(units):
    return [part for unit_id in units for part in ("--unit-id", unit_id)]


def drafted(bus):
    found = invoke_json("sorc", "gateway", "--discover", bus.address, *options(bus.units))
    assert {each[0] for unit in bus.units.values() for each in unit.requests} == {READ_HOLDING}
    return tomllib.loads(found["toml"]) | {"listen": free_address(), "poll_every": "0.05s"}


@pytest.fixture
def served(request):
    with TcpBus(request.param()) as bus:
        yield bus.units[min(bus.units)].holding, drafted(bus)


def serving(units):
    return pytest.mark.parametrize("served", [units], indirect=True, ids=[""])


def refusal(*units):
    with TcpBus(dict(enumerate(units, 1))) as bus:
        result = invoke("sorc", "gateway", "--discover", bus.address, *options(bus.units))
    assert result.exit_code == 1
    return result.stderr


@serving(lambda: {1: published("device_1547.json")})
async def test_a_published_inverter_with_an_older_limit_is_only_read(tmp_path, served):
    _, document = served
    assert "battery" not in document
    assert "write" not in document["pv"]
    async with gateway(tmp_path, document) as running:
        assert running.read(PV).power_kw == approx(9.8)


def test_a_published_device_with_nothing_to_map_is_listed():
    said = refusal(published("inverter_123.json"))
    assert "has no meter, inverter or storage" in said
    assert "Inverter 123" in said
    assert "models 1, 129" in said


@serving(lambda: {1: hybrid(), 200: meter()})
async def test_a_hybrid_and_its_meter_are_read_and_commanded(tmp_path, served):
    holding, document = served

    def window():
        return [signed(holding[each]) for each in (STORAGE_MODE, OUT_RATE, IN_RATE, FROM_GRID)]

    async with gateway(tmp_path, document) as running:
        battery, grid = running.read(BATTERY), running.read(METER)
        assert running.read(PV).power_kw == approx(3.5)
        assert (battery.power_kw, battery.level_kwh) == approx((-1.2, 5.5))
        assert (grid.power_kw, grid.import_kwh, grid.export_kwh) == approx((-0.4321, 1234.56, 700))
        await running.tell(2)
        assert (window(), holding[REVERT_TIME]) == ([3, 4000, -4000, 1], 60)
        await running.tell(-1)
        assert window() == [3, -2000, 2000, 1]
        await running.tell(None)
        assert window() == [0, 10000, 10000, 0]


@serving(lambda: {1: hybrid(charge_w=0)})
async def test_a_hybrid_without_a_battery_is_pv_that_takes_a_limit(tmp_path, served):
    holding, document = served
    assert "battery" not in document
    async with gateway(tmp_path, document) as running:
        await running.tell(1.5, PV)
        assert [holding[each] for each in (40232, 40234, 40236)] == [2500, 60, 1]
        put(holding, 40083, [450, 1])
        await eventually(lambda: running.read(PV).power_kw == approx(4.5))
        put(holding, 40083, [0x8000, 0x8000])
        await eventually(lambda: running.read(PV) is None)


def storage_inverter():
    setpoint = {22: 0, 23: 0, 24: [0, 0], 30: 1, 31: [0, 0], 55: 1}
    return unit(
        common("Storage"),
        model(701, 153, {10: -150, 116: 1}),
        model(702, 50, {2: 4000, 45: 0}),
        model(704, 65, setpoint),
        model(713, 7, {2: 8000, 4: 250, 7: 0, 8: -1}),
    )


@serving(lambda: {1: storage_inverter()})
async def test_a_storage_inverter_is_told_watts_with_a_revert_timer(tmp_path, served):
    holding, document = served
    async with gateway(tmp_path, document) as running:
        assert (running.read().power_kw, running.read().level_kwh) == approx((-1.5, 2))
        await running.tell(-3)
        told = [holding[40276 + offset] for offset in (22, 23, 24, 25, 30, 31, 32)]
        assert told == [1, 1, *words("i", -300), 0, 0, 60]


@serving(lambda: {1: unit(common("A\n[orc]"), model(213, 124, {28: words("f", 812.5)}), base=0)})
async def test_floats_are_read_at_another_base_and_a_name_stays_a_comment(tmp_path, served):
    _, document = served
    assert "orc" not in document
    async with gateway(tmp_path, document) as running:
        assert running.read(METER).measurements() == {"power_kw": approx(0.8125)}


@serving(lambda: {1: hybrid()})
async def test_a_drafted_battery_can_be_made_read_only(tmp_path, served):
    holding, document = served
    before = dict(holding)
    del document["battery"]["write"], document["battery"]["reverts_after"]
    async with gateway(tmp_path, document) as running:
        assert "only read" in (await running.tell(1)).reason
    assert holding == before


def test_a_device_that_answers_as_any_unit_is_mapped_once():
    with TcpBus(dict.fromkeys((1, 2), hybrid()) | {3: meter(), 4: meter("Other")}) as bus:
        document = drafted(bus)
    assert document["battery"]["capacity_kwh"] == 10
    assert document["meter"]["read"]["power_kw"]["unit_id"] == 3


@pytest.mark.parametrize("wire", ["rtu", pytest.param("serial", marks=pytest.mark.long)])
def test_a_map_drafted_over_rtu_is_written_once_and_commissions(tmp_path, wire):
    units, path = {7: meter(base=50000)}, tmp_path / "map.toml"
    with TcpBus(units, rtu=True) if wire == "rtu" else SerialBus(units) as bus:
        where = [bus.address, "--rtu"] if wire == "rtu" else [bus.path, "--baud", 19200]
        command = "sorc", "gateway", path, "--unit-id", 7, "--discover", *where
        assert "with: meter" in invoke(*command).stdout
        points = invoke_json("sorc", "gateway", path, "--commission")["points"]
        assert points[0]["value"] == approx(-0.4321)
        path.write_text("edited")
        assert "is there already" in invoke(*command).stderr
    assert path.read_text() == "edited"


class FallsSilent(Unit):
    def answer(self, request):
        self.is_silent = len(self.requests) > 2
        return super().answer(request)


@pytest.mark.parametrize(
    ("device", "said"),
    [
        (Unit(dict.fromkeys(range(100), 7)), "no SunSpec device answers"),
        (meter(end=[]), "breaks off at register 40176"),
        (meter(end=[0] * 50), "breaks off at register 40176"),
        (meter(end=[103, 50, 1, 2, 3]), "at register 40228 (models before it: 1, 203, 103)"),
        (meter(end=[64000, 30000]), "breaks off at register 40176"),
        (meter(end=[64000, 0] * 300), "does not end within 200 models"),
        pytest.param(FallsSilent(meter().holding), "stops answering", marks=pytest.mark.long),
    ],
)
def test_what_is_no_whole_chain_is_refused_with_the_cause(device, said):
    assert said in refusal(device)


def test_an_address_at_which_nothing_listens_is_named():
    result = invoke("sorc", "gateway", "--discover", address := free_address())
    assert f"{address} is out of reach" in result.stderr


@pytest.mark.long
def test_the_usual_units_are_tried_past_those_that_are_silent():
    with TcpBus(dict.fromkeys((1, 2, 100, 126, 240), hybrid()) | {200: meter()}) as bus:
        found = invoke_json("sorc", "gateway", "--discover", bus.address)
    assert found["devices"] == ["pv", "battery", "meter"]
