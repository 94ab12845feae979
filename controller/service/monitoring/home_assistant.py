"""Publishes each site's state over MQTT, in a way that Home Assistant finds by itself.

It takes no commands: it listens only for Home Assistant's start, and for being called offline.
"""

import asyncio
import json
import logging
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from hashlib import sha256
from math import ceil
from pathlib import Path
from typing import NamedTuple

import aiomqtt

from controller.inputs.scenario.tables import PublishingTable
from controller.loop.status import SiteStatus, Status
from controller.runtime.mqtt import Broker
from controller.runtime.tasks import in_background

_log = logging.getLogger(__name__)
_TIMEOUT_S, _FIRST_WAIT_S, _LONGEST_WAIT_S = 5.0, 0.5, 60.0
_LONGEST_STATE = 255
_POWER = {"device_class": "power", "unit_of_measurement": "kW", "state_class": "measurement"}
_STORED = _POWER | {"device_class": "energy_storage", "unit_of_measurement": "kWh"}
_COUNTER = _STORED | {"device_class": "energy", "state_class": "total_increasing"}


class _Sensor(NamedTuple):
    key: str
    name: str
    value: object
    traits: Mapping[str, str] = {}


class Publisher:
    def __init__(self, table: PublishingTable, folder: Path, status: Callable[[], Status]) -> None:
        self._table, self._status = table, status
        self._broker = Broker(table, folder, "controller.mqtt")
        self._availability = f"{table.prefix}/status"
        self._announced: dict[str, set[str]] = {}
        """By site: the sensors that Home Assistant has been told of."""

    async def keep_publishing(self) -> None:
        """A broker that is out of reach costs a line in the log, and nothing else."""
        will, wait_s = aiomqtt.Will(self._availability, "offline", 1, retain=True), 0.0
        while True:
            try:
                async with self._broker.client(_TIMEOUT_S, will) as client:
                    _log.info("publishing to the broker at %s", self._table.address)
                    wait_s = 0.0
                    await self._publish(client)
            except aiomqtt.MqttError as error:
                if not wait_s:
                    _log.warning(
                        "cannot publish to the broker at %s: %s", self._table.address, error
                    )
            if (task := asyncio.current_task()) and task.cancelling():
                raise asyncio.CancelledError  # The library may have put an error in its place.
            await asyncio.sleep(wait_s := min(max(2 * wait_s, _FIRST_WAIT_S), _LONGEST_WAIT_S))

    async def _publish(self, client: aiomqtt.Client) -> None:
        self._announced = {}
        await client.subscribe(f"{self._table.discovery_prefix}/status")
        await client.publish(self._availability, "online", 1, retain=True)
        await client.subscribe(self._availability)
        try:
            async with in_background(self._keep_sending(client)):
                async for message in client.messages:
                    if message.topic.value != self._availability:
                        self._announced = {} if message.payload == b"online" else self._announced
                    elif message.payload == b"offline":  # The last leader's will may come late.
                        await client.publish(self._availability, "online", 1, retain=True)
        except asyncio.CancelledError:
            with suppress(aiomqtt.MqttError):  # A clean goodbye sends no will.
                await client.publish(self._availability, "offline", 1, retain=True)
            raise

    async def _keep_sending(self, client: aiomqtt.Client) -> None:
        while not ((task := asyncio.current_task()) and task.cancelling()):
            for site in self._status().sites:
                await self._send(client, site)
            await asyncio.sleep(self._table.every.total_seconds())

    async def _send(self, client: aiomqtt.Client, site: SiteStatus) -> None:
        """States are not retained, so that none is ever taken for fresh."""
        table, sensors = self._table, list(_sensors(site))
        name, keys = _identifier(site.site), {sensor.key for sensor in sensors}
        topic, device = f"{table.prefix}/{name}/state", f"{table.prefix}_{name}"
        if not keys <= self._announced.setdefault(name, set()):
            self._announced[name] |= keys
            config = {
                "device": {"identifiers": [device], "name": site.site, "manufacturer": "sorc"},
                "origin": {"name": "sorc"},
                "state_topic": topic,
                "availability_topic": self._availability,
                "components": {each.key: self._component(device, each) for each in sensors},
            }
            where = f"{table.discovery_prefix}/device/{device}/config"
            await client.publish(where, json.dumps(config), retain=True)
        await client.publish(topic, json.dumps({each.key: each.value for each in sensors}))

    def _component(self, device: str, sensor: _Sensor) -> dict[str, object]:
        return {
            "platform": "sensor",
            "unique_id": f"{device}_{sensor.key}",
            "name": sensor.name,
            "value_template": f"{{{{ value_json.get('{sensor.key}') }}}}",
            "expire_after": ceil(3 * self._table.every.total_seconds() + 30),
            **sensor.traits,
        }


def _sensors(site: SiteStatus) -> Iterator[_Sensor]:
    alarms = "; ".join(alarm.detail for alarm in site.alarms)
    yield _Sensor("mode", "Mode", site.mode)
    yield _Sensor("reason", "Doing", site.reason[:_LONGEST_STATE])
    yield _Sensor("alarms", "Alarms", alarms[:_LONGEST_STATE] or "no alarm")
    yield _Sensor("demand_kw", "Demand", site.demand_kw, _POWER)
    if site.devices:  # Before the first dispatch, the counters are not yet known.
        yield _Sensor("imported_kwh", "Imported", site.imported_kwh, _COUNTER)
        yield _Sensor("exported_kwh", "Exported", site.exported_kwh, _COUNTER)
    for each in site.devices:
        device, key = each.device, _identifier(each.device)
        if device.buses:
            yield _Sensor(f"{key}_power_kw", f"{device} power", each.power_kw, _POWER)
        if device.is_controlled:
            yield _Sensor(f"{key}_setpoint_kw", f"{device} setpoint", each.setpoint_kw, _POWER)
        if {"level_kwh", "tank_kwh"}.intersection(device.fields):
            yield _Sensor(f"{key}_level_kwh", f"{device} level", each.level_kwh, _STORED)


def _identifier(name: str) -> str:
    """Safe in a topic and in a template. Names that differ still do."""
    safe = re.sub(r"[^A-Za-z0-9_-]", "_", name)
    return safe if safe == name else f"{safe}-{sha256(name.encode()).hexdigest()[:8]}"
