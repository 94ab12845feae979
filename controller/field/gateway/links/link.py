"""What the gateway needs from a protocol."""

import asyncio
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Protocol

from controller.field.endpoint.backend import DeviceError
from controller.field.gateway.map.numbers import NumberType
from controller.field.gateway.map.points import Place, Samples


class LinkError(DeviceError):
    """The connection failed, and must be closed: an answer that comes late must never be used."""

    retry_s = 0.5, 2.0
    """The first wait before connecting again, and the longest that it doubles to."""


class SessionError(LinkError):
    """The server may keep the lost session for a while, and allows only a few."""

    retry_s = 0.5, 10.0


class TurnedAwayError(LinkError):
    """The server will not have this client. Trying often could get its account locked."""

    retry_s = 4.0, 60.0


@contextmanager
def cancellable() -> Iterator[None]:
    """Around a library's call: raises a cancellation that the library has swallowed.

    pymodbus and asyncua use `asyncio.wait_for`, which in Python 3.11 drops one that arrives with
    the answer. Polling would then never stop, and a write would go on past its deadline.
    """
    task = asyncio.current_task()
    assert task
    before = task.cancelling()
    try:
        yield
    finally:
        if task.cancelling() > before:
            raise asyncio.CancelledError


class Link(Protocol):
    """One call at a time. No call is repeated, and none connects by itself."""

    async def connect(self) -> None: ...

    async def close(self) -> None: ...

    async def read(self, places: Collection[Place]) -> Samples:
        """A sample for each place, with a problem if the PLC would not give it."""

    async def write(self, raws: Mapping[Place, float]) -> None:
        """In order, up to the first that the PLC refuses, which raises `DeviceError`."""

    async def writable_type(self, place: Place) -> NumberType:
        """Raises `ValueError` if the place cannot be written."""
