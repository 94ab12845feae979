"""One Modbus connection, over TCP or a serial port. Only this file speaks to pymodbus's client."""

import asyncio
import logging
import os
from time import monotonic
from typing import Any

from pymodbus import FramerType
from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException

from controller.field.gateway.links.link import LinkError, cancellable
from controller.field.gateway.map.tables import ModbusTable
from controller.runtime.addresses import split_address

_FRAME_GAP_BITS, _SHORTEST_FRAME_GAP_S = 3.5 * 11, 0.002

logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # Its failures are reported from here.


class NoAnswerError(LinkError):
    """From the unit that was asked. The others on the connection may be well."""


def line_settings(table: ModbusTable) -> dict[str, Any]:
    return {"baudrate": table.baud, "parity": table.parity[0].upper(), "stopbits": table.stop_bits}


class ModbusWire:
    def __init__(self, table: ModbusTable) -> None:
        self._table, self._timeout_s = table, table.timeout.total_seconds()
        self._client: AsyncModbusTcpClient | AsyncModbusSerialClient | None = None
        self._quiet_until_s: dict[int, float] = {}

    async def connect(self) -> None:
        table = self._table
        # By default pymodbus repeats a write, and waits up to five minutes to reconnect.
        keys: dict[str, Any] = {"timeout": self._timeout_s, "retries": 0, "reconnect_delay": 0}
        keys["framer"] = FramerType.RTU if table.is_rtu else FramerType.SOCKET
        if table.serial:
            self._client = AsyncModbusSerialClient(table.serial, **line_settings(table), **keys)
        else:
            host, port = split_address(table.where)
            self._client = AsyncModbusTcpClient(host, port=port, **keys)
        try:
            with cancellable():
                is_connected = await self._client.connect()
        except Exception:  # A port that refuses a setting raises a kind of its own.
            is_connected = False
        if not is_connected:
            raise LinkError(_why_not(table.serial))
        await asyncio.sleep(table.connect_pause.total_seconds())

    def close(self) -> None:
        if self._client:
            self._client.close()
        self._client = None

    async def ask(self, request: str, unit_id: int, *arguments: object, **keys: object) -> Any:
        """RTU has no transaction id, so after a request that went unanswered its unit is left
        alone for another timeout. A late answer then meets no request, and is dropped.
        """
        gap_s = max(_FRAME_GAP_BITS / self._table.baud, _SHORTEST_FRAME_GAP_S)
        if self._table.is_rtu:
            await asyncio.sleep(max(self._quiet_until_s.get(unit_id, 0.0) - monotonic(), gap_s))
            self._quiet_until_s[unit_id] = monotonic() + 2 * self._timeout_s
        if not (self._client and self._client.connected):
            raise LinkError("the connection was closed")
        try:
            with cancellable():
                call = getattr(self._client, request)
                response = await call(*arguments, device_id=unit_id, **keys)
        except (ModbusException, OSError):
            raise NoAnswerError("it does not answer") from None
        self._quiet_until_s.pop(unit_id, None)
        return response


def _why_not(port: str | None) -> str:
    if port is None:
        return "it does not take a connection"
    if not os.access(port, os.F_OK):
        return "there is no such port; is the adapter plugged in?"
    if not os.access(port, os.R_OK | os.W_OK):
        return "this user may not open it; add it to the port's group, often dialout"
    return "it cannot be opened; another program has it, or it is no serial port"
