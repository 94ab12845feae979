import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.field.gateway.map.numbers import NumberType
from controller.field.gateway.map.points import Point, Register, Sample
from controller.runtime.errors import InputError
from tests.support.plcs import example_map, loaded_map

INT16 = NumberType("int16")
ORDERS = st.sampled_from(["high_first", "low_first"])


def register(kind, address=0):
    return Register(1, "holding", address, NumberType(kind))


def test_numbers_have_their_known_registers():
    assert NumberType("float32").unpack([0x0000, 0x3F80], word_order="low_first") == 1.0
    assert NumberType("float32").unpack([0x803F, 0x0000], byte_order="low_first") == 1.0
    assert INT16.pack(-2500) == [0xF63C]
    with pytest.raises(ValueError, match="40000 does not fit int16"):
        INT16.nearest(40000)


@given(st.sampled_from(["int16", "uint32", "int64"]), st.data(), ORDERS, ORDERS)
def test_any_number_survives_any_order(name, data, words, bytes_):
    kind = NumberType(name)
    value = data.draw(st.integers(*kind.range))
    assert kind.unpack(kind.pack(value, words, bytes_), words, bytes_) == value


@pytest.mark.parametrize(("exponent", "value"), [(-2, 123.45), (-1, 1234.5), (-32768, None)])
def test_a_scale_factor_register_is_followed(exponent, value):
    point = Point("p", register("int16"), exponent_at=register("int16", 1))
    samples = {point.place: Sample(12345, INT16), point.exponent_at: Sample(exponent, INT16)}
    assert point.decode(samples) == value


@pytest.mark.parametrize(
    ("kind", "words", "marker"),
    [
        ("uint16", [0xFFFF], 0xFFFF),
        ("int16", [0xFFFF], 0xFFFF),
        ("int16", [0x8000], -32768),
        ("int32", [0x8000, 0], 0x80000000),
        ("uint32", [0xFFFF, 0xFFFF], 0xFFFFFFFF),
        ("float32", [0xFFFF, 0xFFFF], 0xFFFFFFFF),
    ],
)
def test_no_data_is_absent_and_checked_before_scaling(kind, words, marker):
    place = register(kind)
    point = Point("p", place, factor=0.01, no_data=(marker,))
    assert point.decode({place: Sample(place.unpack(words), place.type)}) is None
    assert point.decode({place: Sample(100, place.type)}) == 1


@pytest.mark.parametrize(
    ("key", "change", "message"),
    [
        ("battery.write.power_kw", {"type": "uint16"}, "power_kw: -10000 does not fit uint16"),
        ("battery.write.power_kw", {"table": "input"}, "power_kw: must be a whole holding"),
        ("battery.write.power_kw", {"type": "int32"}, "mode: overlaps battery.write.power_kw"),
        ("battery.write.power_kw", {"address": 1}, "overlaps orc.write.power_kw"),
        ("meter.read.power_kw", {"address": 8}, "meter.read.power_kw: overlaps battery"),
        ("meter.read.power_kw", {"unit": "kWh"}, "power_kw.unit: 'kWh' does not fit"),
        ("meter.read.power_kw", {"adress": 3}, "did you mean 'address'"),
        ("meter.read.power_kw", {"scale": 0}, "power_kw.scale: must be greater than 0"),
        ("meter.read", {"powr_kw": {"address": 40}}, "did you mean 'power_kw'"),
        ("orc.read.running", {"bit": 16}, "uint16 has no bit 16"),
        ("orc", {"safe_kw": 1}, "orc.safe_kw"),
        ("modbus", {"watchdog": "0.1s"}, "modbus.watchdog"),
    ],
)
def test_a_wrong_map_is_refused_naming_the_point(tmp_path, key, change, message):
    table = document = example_map("modbus")
    for part in key.split("."):
        table = table[part]
    table |= change
    with pytest.raises(InputError, match=message):
        loaded_map(tmp_path, document)


def test_a_map_that_cannot_say_charge_is_refused(tmp_path):
    document = example_map("modbus")
    write = document["battery"]["write"]
    write["magnitude_kw"] = write.pop("power_kw")
    with pytest.raises(InputError, match="cannot express -10 kW"):
        loaded_map(tmp_path, document)
