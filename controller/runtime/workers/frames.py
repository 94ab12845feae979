"""How calls and answers cross a pipe or a socket: each after its length."""

import asyncio
import copyreg
import io
import pickle
import struct
from datetime import timedelta
from typing import Any

import numpy as np

LENGTH = struct.Struct("<Q")
BUFFER_BYTES = 1 << 22


def framed(message: bytes) -> bytes:
    return LENGTH.pack(len(message)) + message


async def read_frame(reader: asyncio.StreamReader, within: timedelta) -> bytes:
    """Raises `TimeoutError`, or `EOFError` if the other end has gone."""
    async with asyncio.timeout(within.total_seconds()):
        (size,) = LENGTH.unpack(await reader.readexactly(LENGTH.size))
        return await reader.readexactly(size)


def pickled(value: object) -> bytes:
    """A plan is dozens of small arrays, for which numpy's own way takes twice as long."""
    pickler = pickle.Pickler(stream := io.BytesIO(), pickle.HIGHEST_PROTOCOL)
    pickler.dispatch_table = {**copyreg.dispatch_table, np.ndarray: _taken_apart}
    pickler.dump(value)
    return stream.getvalue()


def _taken_apart(array: np.ndarray) -> Any:
    if array.dtype.kind not in "fib" or not array.dtype.isnative:
        return array.__reduce_ex__(pickle.HIGHEST_PROTOCOL)
    return np.ndarray, (array.shape, array.dtype.char, bytearray(array.tobytes()))
