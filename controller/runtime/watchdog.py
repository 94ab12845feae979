"""Tells systemd that a service is ready, and then that its loops still turn."""

import asyncio
import os
import socket
from contextlib import suppress
from datetime import timedelta
from time import monotonic


class Pulse:
    """A loop beats this each time that it comes round."""

    def __init__(self, patience: timedelta) -> None:
        self._patience_s = patience.total_seconds()
        self._beaten_s = monotonic()

    def beat(self, *_: object) -> None:
        self._beaten_s = monotonic()

    @property
    def is_alive(self) -> bool:
        return monotonic() - self._beaten_s < self._patience_s


async def feed_watchdog(*pulses: Pulse) -> None:
    """Does nothing outside systemd. A loop that is stuck starves it, and systemd restarts us."""
    _notify(b"READY=1")
    while patience_s := int(os.environ.get("WATCHDOG_USEC", 0)) / 1e6:
        if all(pulse.is_alive for pulse in pulses):
            _notify(b"WATCHDOG=1")
        await asyncio.sleep(patience_s / 4)


def _notify(state: bytes) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
            systemd.setblocking(False)
            systemd.sendto(state, "\0" + address[1:] if address[0] == "@" else address)
