"""Modbus TCP, through pymodbus."""

import logging
from collections.abc import Awaitable, Callable, Collection, Iterable, Mapping
from typing import Any, cast

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException

from controller.field.endpoint.backend import DeviceError
from controller.field.gateway.links.link import LinkError, cancellable
from controller.field.gateway.map.numbers import NumberType
from controller.field.gateway.map.points import Place, Register, Sample, Samples
from controller.field.gateway.map.tables import ModbusTable
from controller.runtime.addresses import split_address

_MISPLACED = {1: "illegal function", 2: "illegal address", 3: "illegal value"}
_PASSING = {4: "device failure", 6: "device busy", 10: "no path to it", 11: "no answer from it"}

logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # Its failures are reported from here.


class ModbusLink:
    def __init__(self, table: ModbusTable) -> None:
        self._table = table
        self._client: AsyncModbusTcpClient | None = None

    async def connect(self) -> None:
        host, port = split_address(self._table.address)
        timeout_s = self._table.timeout.total_seconds()
        # By default pymodbus repeats a write, and waits up to five minutes to reconnect.
        self._client = AsyncModbusTcpClient(
            host, port=port, timeout=timeout_s, retries=0, reconnect_delay=0
        )
        if not await _ask(self._client.connect):
            raise LinkError("it does not take a connection")

    async def close(self) -> None:
        if self._client:
            self._client.close()
        self._client = None

    async def read(self, places: Collection[Place]) -> Samples:
        registers = sorted(
            cast("set[Register]", set(places)), key=lambda r: (r.unit_id, r.table, r.address)
        )
        samples: dict[Place, Sample] = {}
        for batch in _batches(registers, self._table.read_gap, self._table.read_at_most):
            samples |= await self._read_batch(batch)
        return samples

    async def write(self, raws: Mapping[Place, float]) -> None:
        """Neighbouring registers go in one request, so that the PLC sees them change together."""
        for batch in _batches(cast("Iterable[Register]", raws), 0, self._table.read_at_most):
            first, client = batch[0], self._connected()
            words = [word for register in batch for word in register.pack(raws[register])]
            call: Any
            if first.table == "coil":
                call = client.write_coils
                values = [bool(word) for word in words]
                response = await _ask(call, first.address, values, device_id=first.unit_id)
            else:
                single = len(words) == 1
                call = client.write_register if single else client.write_registers
                value = words[0] if single else words
                response = await _ask(call, first.address, value, device_id=first.unit_id)
            if response.isError():
                raise DeviceError(f"{first} refuses the write ({_meaning(response)})")

    async def writable_type(self, place: Place) -> NumberType:
        return place.type

    async def _read_batch(self, batch: list[Register]) -> Samples:
        first, client = batch[0], self._connected()
        count = max(register.end for register in batch) - first.address
        call = {
            "holding": client.read_holding_registers,
            "input": client.read_input_registers,
            "coil": client.read_coils,
            "discrete": client.read_discrete_inputs,
        }[first.table]
        response = await _ask(call, first.address, count=count, device_id=first.unit_id)
        if response.isError():
            if len(batch) > 1:  # One at a time shows which it is, and saves the others.
                return {r: (await self._read_batch([r]))[r] for r in batch}
            misplaced = response.exception_code in _MISPLACED
            return {first: Sample(None, first.type, _meaning(response), misplaced)}
        words = [int(word) for word in response.registers or response.bits]
        if len(words) < count:
            raise LinkError(f"it sent {len(words)} values for the {count} from {first}")
        return {
            r: Sample(r.unpack(words[r.address - first.address : r.end - first.address]), r.type)
            for r in batch
        }

    def _connected(self) -> AsyncModbusTcpClient:
        if not (self._client and self._client.connected):
            raise LinkError("the connection was closed")
        return self._client


async def _ask(call: Callable[..., Awaitable[Any]], *arguments: object, **keys: object) -> Any:
    try:
        with cancellable():
            return await call(*arguments, **keys)
    except (ModbusException, OSError):
        raise LinkError("it does not answer") from None


def _batches(registers: Iterable[Register], gap: int, most: int) -> list[list[Register]]:
    batches: list[list[Register]] = []
    for register in registers:
        first, last = (batches[-1][0], batches[-1][-1]) if batches else (register, register)
        alike = (register.unit_id, register.table) == (first.unit_id, first.table)
        near = last.address <= register.address <= last.end + gap
        if batches and alike and near and register.end - first.address <= most:
            batches[-1].append(register)
        else:
            batches.append([register])
    return batches


def _meaning(response: Any) -> str:
    code = response.exception_code
    return (_MISPLACED | _PASSING).get(code, f"exception {code}")
