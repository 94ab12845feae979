"""A connection to one PLC: opened when needed, checked against the map, closed on any failure."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from controller.field.gateway.links.link import Link, LinkError
from controller.field.gateway.map.plant_map import Plc
from controller.field.gateway.map.points import Place, Samples
from controller.field.gateway.map.tables import ModbusTable
from controller.runtime.errors import InputError


class Session:
    """Polls and writes take turns on it, so that no reply is taken for another's."""

    def __init__(self, plc: Plc, path: Path) -> None:
        self.plc = plc
        self._path, self._link = path, _link(plc, path.parent)
        self._open = False
        self._turn = asyncio.Lock()
        read_back = (point for point in plc.written_points if point.read_back)
        self.places: set[Place] = {
            *(place for point in (*plc.read_points, *read_back) for place in point.places),
            *(point.exponent_at for point in plc.written_points if point.exponent_at),
        }

    @asynccontextmanager
    async def turn(self, *, connecting: bool = False) -> AsyncIterator[Link]:
        """The link, for one caller at a time. Raises `LinkError`."""
        async with self._turn:
            if not (self._open or connecting):
                raise LinkError("it is not connected")
            try:
                if not self._open:
                    await self._link.connect()
                    self._open = True
                yield self._link
            except (LinkError, asyncio.CancelledError):
                await self.close()
                raise

    async def close(self) -> None:
        self._open = False
        await self._link.close()

    async def check_map(self, link: Link, samples: Samples) -> None:
        """Raises `InputError`, naming each point that this PLC does not have as it is mapped."""
        wrong = [
            f"{point.key}: {place} cannot be read ({samples[place].problem})"
            for point in (*self.plc.read_points, *self.plc.written_points)
            for place in point.places
            if place in samples and samples[place].misplaced
        ]
        for drive in () if wrong else self.plc.drives.values():
            for power_kw in (drive.rating.lowest_kw, drive.rating.highest_kw):
                for point, value in drive.values(power_kw, released=False).items():
                    try:
                        kind = await link.writable_type(point.place)
                        if not point.exponent_at:
                            point.encode(value, kind, samples)
                    except ValueError as error:
                        wrong.append(f"{point.key}: {error}")
        if wrong:
            lines = (f"{self._path}: {line}" for line in dict.fromkeys(wrong))
            raise InputError("\n".join([*lines, "correct the map; addresses count from 0"]))


def _link(plc: Plc, folder: Path) -> Link:
    if isinstance(plc.link, ModbusTable):
        from controller.field.gateway.links.modbus import ModbusLink

        return ModbusLink(plc.link)
    from controller.field.gateway.links.opcua import OpcUaLink

    return OpcUaLink(plc.link, folder)
