"""How calls and answers cross a pipe or a socket: each after its length."""

import asyncio
import struct
from datetime import timedelta

LENGTH = struct.Struct("<Q")
BUFFER_BYTES = 1 << 22


def framed(message: bytes) -> bytes:
    return LENGTH.pack(len(message)) + message


async def read_frame(reader: asyncio.StreamReader, within: timedelta) -> bytes:
    """Raises `TimeoutError`, or `EOFError` if the other end has gone."""
    async with asyncio.timeout(within.total_seconds()):
        (size,) = LENGTH.unpack(await reader.readexactly(LENGTH.size))
        return await reader.readexactly(size)
