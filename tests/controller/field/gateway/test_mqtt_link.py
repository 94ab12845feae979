"""The gateway against a real Mosquitto, fed by `mosquitto_pub`."""

import asyncio
import json
import time
from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta
from itertools import count

import pytest

from controller.devices.meters import METER
from controller.devices.pv import PV
from controller.runtime.errors import InputError
from tests.support.mosquitto import broker, certificates
from tests.support.plcs import gateway, loaded_map
from tests.support.processes import eventually, invoke
from tests.support.scenarios import write_toml

LOGIN = "sorc", "sésame 1"
_MARKS = count(1)


@pytest.fixture
def mosquitto(tmp_path):
    with broker(tmp_path) as running:
        yield running


@pytest.fixture
def secured(tmp_path, monkeypatch):
    """A broker with TLS and a password, and the keys that reach it."""
    monkeypatch.setenv("MQTT_PASSWORD", LOGIN[1])
    with broker(tmp_path, login=LOGIN, tls=certificates(tmp_path)) as running:
        keys = {"username": LOGIN[0], "password_env": "MQTT_PASSWORD"}
        yield running, keys | {"tls": True, "ca_certificate": "broker.pem"}


def document(mosquitto, power, **keys):
    return {
        "site": "home",
        "mqtt": {"address": mosquitto.address} | keys,
        "meter": {"read": {"power_kw": power}},
        "pv": {"read": {"power_kw": {"topic": "mark"}}},
    }


@asynccontextmanager
async def reading(folder, mosquitto, power, **keys):
    """Gives a function that publishes, and returns the meter's reading once that has been taken."""

    async def after(payload, topic="grid"):
        mosquitto.publish(topic, payload)
        mosquitto.publish("mark", mark := next(_MARKS))
        await eventually(lambda: getattr(running.read(PV), "power_kw", None) == mark, 10)
        return running.read(METER)

    async with gateway(folder, document(mosquitto, power, **keys)) as running:
        after.now = lambda: running.read(METER)
        yield after


async def test_bare_numbers_on_two_topics_give_their_difference(tmp_path, mosquitto):
    power = [{"topic": "delivered"}, {"topic": "returned", "negate": True}]
    async with reading(tmp_path, mosquitto, power) as after:
        assert await after("0.250", "delivered") is None
        between = datetime.now(UTC)
        meter = await after(" 01.5\r\n", "returned")
        assert meter.power_kw == -1.25 and meter.time < between


async def test_a_path_leads_through_lists_and_keys_with_dots(tmp_path, mosquitto):
    power = {"topic": "grid", "path": "SML.1.16.7.0", "unit": "W"}
    async with reading(tmp_path, mosquitto, power) as after:
        assert (await after('{"SML": [{}, {"16": 1, "16.7.0": "-420"}]}')).power_kw == -0.42


async def test_a_retained_message_is_no_reading_but_a_live_one_is(tmp_path, mosquitto, caplog):
    mosquitto.publish("grid", 9, retain=True)
    async with reading(tmp_path, mosquitto, {"topic": "grid"}) as after:
        assert await after(1, "elsewhere") is None
        assert "only a retained message" in caplog.text
        mosquitto.publish("grid", 2, retain=True)
        assert (await after(1, "elsewhere")).power_kw == 2


async def test_a_partial_or_garbled_message_renews_nothing(tmp_path, mosquitto):
    power = {"topic": "grid", "path": "params.em:0.total_act_power"}
    whole = b'{"params": {"em:0": {"total_act_power": 3}}}'
    spoilt = [b'{"params": {"em:0": {"a_act_power": 7}}}', whole[:-2], b"", b"\xff\xfe", b"7"]
    async with reading(tmp_path, mosquitto, power) as after:
        first = await after(whole)
        assert first.power_kw == 3
        for payload in (*spoilt, b"[" * 50_000, whole + b" " * 70_000):
            assert await after(payload) == first
        assert await after(whole.replace(b"3", b"null")) is None


async def test_what_is_no_number_is_no_power(tmp_path, mosquitto):
    async with reading(tmp_path, mosquitto, {"topic": "grid"}) as after:
        assert (await after(1)).power_kw == 1
        for payload in ("unavailable", "NaN", "1e999", "1,5", "[1]", "", "ON", "true", "1_0"):
            assert await after(payload) is None, payload


async def test_a_flag_may_be_a_word(tmp_path, mosquitto):
    power = {"topic": "grid", "negative_if": {"topic": "exporting"}}
    async with reading(tmp_path, mosquitto, power) as after:
        await after(2)
        for word, power_kw in [("ON", -2), ("off", 2), ("true", -2), ("0", 2)]:
            assert (await after(word, "exporting")).power_kw == power_kw


async def test_a_message_is_as_old_as_its_own_time_says(tmp_path, mosquitto, caplog):
    def sent(power_kw, stamp):
        return json.dumps({"kw": power_kw, "ts": stamp})

    now = datetime.now(UTC).replace(microsecond=0)
    earlier = now - timedelta(seconds=20)
    power = {"topic": "grid", "path": "kw", "time_path": "ts"}
    async with reading(tmp_path, mosquitto, power, max_age="5min") as after:
        for stamp in (time.time() - 301, time.time() + 3600, "soon", None):
            assert await after(sent(1, stamp)) is None
        assert "dated in the future" in caplog.text
        assert (await after(sent(2, earlier.isoformat()))).time == earlier
        assert (await after(sent(3, now.timestamp() * 1000))).time == now
        assert (await after(sent(4, earlier.timestamp()))).power_kw == 3


async def test_a_device_that_repeats_its_time_may_still_change_its_value(tmp_path, mosquitto):
    """Clocks that count whole seconds give two messages the same time."""
    power, stamp = {"topic": "grid", "path": "kw", "time_path": "ts"}, int(time.time())
    async with reading(tmp_path, mosquitto, power, max_age="5min") as after:
        for power_kw in range(6):
            assert (await after(json.dumps({"kw": power_kw, "ts": stamp}))).power_kw == power_kw


@pytest.mark.long
async def test_a_silent_device_loses_its_reading(tmp_path, mosquitto, caplog):
    async with gateway(tmp_path, document(mosquitto, {"topic": "grid"}, max_age="0.5s")) as running:
        await eventually(lambda: mosquitto.publish("grid", 1) or running.read(METER), 10)
        await eventually(lambda: running.read(METER) is None, 10)
        assert "its newest value is over" in caplog.text


@pytest.mark.long
async def test_reading_goes_on_after_the_broker_restarts(tmp_path, mosquitto, caplog):
    async with reading(tmp_path, mosquitto, {"topic": "grid"}) as after:
        first = await after(1)
        mosquitto.stop()
        await eventually(lambda: after.now() is None, 10)
        assert "is out of reach" in caplog.text
        mosquitto.start()
        await eventually(lambda: mosquitto.log().count("Sending SUBACK") == 2, 30)
        assert await after(1, "elsewhere") == first
        assert (await after(2)).power_kw == 2


@pytest.mark.long
async def test_a_broker_that_starts_later_is_waited_for(tmp_path, mosquitto):
    mosquitto.stop()
    async with gateway(tmp_path, document(mosquitto, {"topic": "grid"})) as running:
        mosquitto.start()
        await eventually(lambda: mosquitto.publish("grid", 1) or running.read(METER), 30)


async def test_tls_and_a_password(tmp_path, secured):
    mosquitto, keys = secured
    async with reading(tmp_path, mosquitto, {"topic": "grid"}, **keys) as after:
        assert (await after(1.5)).power_kw == 1.5


@pytest.mark.parametrize(
    ("change", "advice"),
    [
        ({"password_env": "OTHER"}, "check username and the password"),
        ({"ca_certificate": None}, "check ca_certificate"),
        ({"ca_certificate": None, "tls": False, "timeout": "0.3s"}, "is tls as it expects"),
    ],
)
async def test_a_refusal_names_its_cure(tmp_path, secured, caplog, monkeypatch, change, advice):
    monkeypatch.setenv("OTHER", "not the password")
    mosquitto, keys = secured
    keys = {key: value for key, value in (keys | change).items() if value is not None}
    async with gateway(tmp_path, document(mosquitto, {"topic": "grid"}, **keys)) as running:
        await eventually(lambda: advice in caplog.text, 10)
        assert running.read(METER) is None
    assert "not the password" not in caplog.text and LOGIN[1] not in caplog.text


async def test_commissioning_waits_for_a_message(tmp_path, mosquitto):
    path = write_toml(tmp_path / "map.toml", document(mosquitto, {"topic": "mark", "unit": "W"}))
    run = asyncio.create_task(asyncio.to_thread(invoke, "sorc", "gateway", path, "--commission"))
    await eventually(lambda: "Sending SUBACK" in mosquitto.log())
    mosquitto.publish("mark", 1250)
    assert (await run).exit_code == 0 and "1.25" in run.result().output


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"meter": {"read": {"power_kw": {"topic": "grid/#"}}}}, "one topic"),
        ({"meter": {"read": {"power_kw": {"topic": "grid", "address": 1}}}}, "is for Modbus"),
        ({"mqtt": {"address": "127.0.0.1:1", "password_env": "A"}}, "needs a username"),
        ({"mqtt": {"address": "127.0.0.1:1", "ca_certificate": "a.pem"}}, "needs tls"),
        ({"pv": {"read": {"power_kw": {"topic": "a"}}, "write": {}}}, "readings only"),
    ],
)
def test_a_map_that_cannot_be_is_refused(tmp_path, change, message):
    usual = {"site": "home", "mqtt": {"address": "127.0.0.1:1"}}
    with pytest.raises(InputError, match=message):
        loaded_map(tmp_path, usual | change)
