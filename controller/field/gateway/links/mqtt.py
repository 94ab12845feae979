"""Readings that devices publish to an MQTT broker, through aiomqtt."""

import asyncio
import json
from collections.abc import Collection, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from math import isfinite
from pathlib import Path
from time import monotonic
from typing import Any

import aiomqtt

from controller.field.endpoint.backend import DeviceError
from controller.field.gateway.links.link import LinkError, TurnedAwayError, cancellable
from controller.field.gateway.map.numbers import NumberType
from controller.field.gateway.map.points import Place, Sample, Samples, Topic
from controller.field.gateway.map.tables import MqttTable
from controller.runtime.clock import CLOCK_SKEW
from controller.runtime.mqtt import Broker
from solver.parameters import format_duration

_MOST_BYTES = 64 << 10
_WORDS = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}
_IN_MILLISECONDS_FROM = 1e11
_ABSENT = object()


class MqttLink:
    """Keeps the newest value at each place. A message that lacks a place leaves it as it was."""

    def __init__(self, table: MqttTable, folder: Path, places: Collection[Place]) -> None:
        self._table, self._broker = table, Broker(table, folder, "mqtt")
        self._topics: dict[str, list[Topic]] = {}
        for place in places:
            assert isinstance(place, Topic)
            self._topics.setdefault(place.name, []).append(place)
        self._newest: dict[Place, tuple[Sample, float]] = {}
        """With when it was measured, on the clock that never jumps."""
        self._why_none: dict[Place, str] = {}
        self._listening: asyncio.Task[None] | None = None

    async def connect(self) -> None:
        subscribed = asyncio.Event()
        self._listening = listening = asyncio.create_task(self._listen(subscribed))
        listening.add_done_callback(lambda _: subscribed.set())
        await subscribed.wait()
        self._require_connection()

    async def close(self) -> None:
        if listening := self._listening:
            self._listening = None
            listening.cancel()
            await asyncio.gather(listening, return_exceptions=True)

    async def read(self, places: Collection[Place]) -> Samples:
        self._require_connection()
        return {place: self._sample(place) for place in places}

    async def write(self, raws: Mapping[Place, float]) -> None:
        raise DeviceError("MQTT is for readings only")

    async def writable_type(self, place: Place) -> NumberType:
        raise ValueError("MQTT is for readings only")

    def _require_connection(self) -> None:
        if self._listening and self._listening.done():
            error = self._listening.exception()
            raise error if isinstance(error, LinkError) else LinkError(str(error))

    async def _listen(self, subscribed: asyncio.Event) -> None:
        try:
            async with self._broker.client(self._table.timeout.total_seconds()) as client:
                for name in self._topics:
                    with cancellable():
                        codes: Any = await client.subscribe(name)
                    if codes[0].is_failure:
                        raise TurnedAwayError(f"it does not let this user read {name}")
                subscribed.set()
                async for message in client.messages:
                    self._take(message.topic.value, message.payload, retained=message.retain)
        except aiomqtt.exceptions.MqttConnectError as error:
            raise TurnedAwayError(
                f"it refuses the login ({error}); check username and the password"
            ) from None
        except aiomqtt.MqttError as error:
            if "CERTIFICATE_VERIFY_FAILED" in str(error):
                raise TurnedAwayError(
                    f"its certificate is not trusted ({error}); check ca_certificate"
                ) from None
            raise LinkError(f"{error}; is it running, and is tls as it expects?") from None

    def _take(self, name: str, payload: bytes, *, retained: bool) -> None:
        """The broker sends a retained message to each new client, however old it is."""
        now, now_s = datetime.now(UTC), monotonic()
        document = _parsed(payload)
        for place in self._topics.get(name, ()):
            try:
                if retained:
                    raise ValueError("only a retained message has come, which may be old")
                if (value := _at(document, place.path)) is _ABSENT:
                    raise ValueError(f"its last message has no {place.path or 'number'}")
                time = _time(_at(document, place.time_path), now) if place.time_path else now
            except ValueError as error:
                self._why_none[place] = str(error)
                continue
            newest = self._newest[place][0].time if place in self._newest else None
            if newest and time < newest <= now:
                continue
            raw = _flag(value) if place.type.name == "bool" else _number(value)
            problem = "" if raw is not None else f"{value!r:.40} is not a number"
            measured_s = now_s - (now - time).total_seconds()
            self._newest[place] = Sample(raw, place.type, problem, time=time), measured_s
            self._why_none.pop(place, None)

    def _sample(self, place: Place) -> Sample:
        problem = "no message has come yet"
        if place in self._newest:
            sample, measured_s = self._newest[place]
            if monotonic() - measured_s <= self._table.max_age.total_seconds():
                return sample
            problem = f"its newest value is over {format_duration(self._table.max_age)} old"
        return Sample(None, place.type, self._why_none.get(place, problem))


def _parsed(payload: bytes) -> object:
    if len(payload) > _MOST_BYTES:
        return _ABSENT
    text = payload.decode(errors="replace").strip("\ufeff\0 \r\n\t")
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text


def _at(document: object, path: str) -> object:
    """A key may itself have dots in it, as an OBIS code does."""
    if not path:
        return document
    entries = enumerate(document) if isinstance(document, list) else ()
    for key, inner in document.items() if isinstance(document, dict) else entries:
        if f"{path}.".startswith(f"{key}."):
            if (found := _at(inner, path[len(str(key)) + 1 :])) is not _ABSENT:
                return found
    return _ABSENT


def _flag(value: object) -> float | None:
    return _WORDS.get(str(value).lower(), _number(value))


def _number(value: object) -> float | None:
    if isinstance(value, bool) or (isinstance(value, str) and "_" in value):
        return None  # Python would take both.
    with suppress(ValueError, OverflowError):
        if isinstance(value, int | float | str) and isfinite(number := float(value)):
            return number
    return None


def _time(stamp: object, now: datetime) -> datetime:
    """From seconds or milliseconds since 1970, or ISO text, which without an offset is local."""
    try:
        if (number := _number(stamp)) is None:
            time = datetime.fromisoformat(str(stamp)).astimezone(UTC)
        else:
            time = datetime.fromtimestamp(
                number / (1000 if number > _IN_MILLISECONDS_FROM else 1), UTC
            )
    except (ValueError, OverflowError, OSError):
        raise ValueError("its last message has no time at time_path") from None
    if time > now + CLOCK_SKEW:
        raise ValueError("its last message is dated in the future; check the device's clock")
    return min(time, now)
