"""What the gateway needs from a protocol."""

from collections.abc import Collection, Mapping
from typing import Protocol

from controller.endpoint.backend import DeviceError
from controller.gateway.map.numbers import NumberType
from controller.gateway.map.points import Place, Samples


class LinkError(DeviceError):
    """The connection failed, and must be closed: an answer that comes late must never be used."""


class Link(Protocol):
    """One call at a time. No call is repeated, and none connects by itself."""

    async def connect(self) -> None: ...

    async def close(self) -> None: ...

    async def read(self, places: Collection[Place]) -> Samples:
        """A sample for each place, with a problem if the PLC would not give it."""

    async def write(self, raws: Mapping[Place, float]) -> None:
        """In order. Raises `DeviceError` if the PLC refuses."""

    async def writable_type(self, place: Place) -> NumberType:
        """Raises `ValueError` if the place cannot be written."""
