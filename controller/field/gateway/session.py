"""A connection to one server: opened when needed, closed on any failure, retried with patience."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from time import monotonic

from controller.field.gateway.links.link import Link, LinkError
from controller.field.gateway.map.plant_map import PlantMap, Plc
from controller.field.gateway.map.tables import ModbusTable, MqttTable

_PROVEN_AFTER_S = 10.0


class Session:
    """Polls and writes take turns on it, so that no reply is taken for another's."""

    def __init__(self, link: Link) -> None:
        self.failure: str | None = None
        """Why it is closed."""
        self._link = link
        self._open = False
        self._turn = asyncio.Lock()
        self._opened_s = self._retry_s = self._wait_s = 0.0

    @property
    def is_waiting(self) -> bool:
        """After a failure, until it is time to connect again."""
        return monotonic() < self._retry_s

    @asynccontextmanager
    async def turn(self, *, connecting: bool = False) -> AsyncIterator[Link]:
        """The link, for one caller at a time. Raises `LinkError`."""
        async with self._turn:
            if not self._open and (self.is_waiting or not connecting):
                raise LinkError(self.failure or "it is not connected")
            try:
                if not self._open:
                    await self._link.connect()
                    self._open, self._opened_s, self.failure = True, monotonic(), None
                yield self._link
            except LinkError as error:
                self._back_off(error)
                await self.close()
                raise
            except asyncio.CancelledError:
                await self.close()
                raise

    async def close(self) -> None:
        self._open = False
        await self._link.close()

    def _back_off(self, error: LinkError) -> None:
        first_s, longest_s = error.retry_s
        had_held = self._open and monotonic() - self._opened_s > _PROVEN_AFTER_S
        self._wait_s = first_s if had_held else min(max(2 * self._wait_s, first_s), longest_s)
        self._retry_s, self.failure = monotonic() + self._wait_s, str(error)


def sessions(plant_map: PlantMap) -> dict[Plc, Session]:
    """None is connected yet. Raises `InputError` if a password or a certificate is missing."""
    shared: dict[Plc, Session] = {}
    for plcs in plant_map.connections:
        shared |= dict.fromkeys(plcs, Session(_link(plcs, plant_map)))
    return shared


def _link(plcs: Sequence[Plc], plant_map: PlantMap) -> Link:
    """Each protocol's library is loaded only if the map uses it."""
    table, folder = plcs[0].link, plant_map.path.parent
    places = {place: plc.link for plc in plcs for point in plc.points for place in point.places}
    if isinstance(table, ModbusTable):
        from controller.field.gateway.links.modbus import ModbusLink

        return ModbusLink(table, {p: t for p, t in places.items() if isinstance(t, ModbusTable)})
    if isinstance(table, MqttTable):
        from controller.field.gateway.links.mqtt import MqttLink

        return MqttLink(table, folder, places)
    from controller.field.gateway.links.opcua import OpcUaLink

    return OpcUaLink(table, folder, plant_map.tables.poll_every)
