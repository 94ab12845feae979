"""Registers over Modbus, from one unit or from several behind a bridge or on a serial line."""

from collections.abc import Collection, Iterable, Mapping
from datetime import timedelta
from itertools import groupby
from time import monotonic
from typing import Any, NamedTuple, cast

from controller.field.endpoint.backend import DeviceError
from controller.field.gateway.links.batches import batches
from controller.field.gateway.links.link import LinkError
from controller.field.gateway.links.modbus_wire import ModbusWire, NoAnswerError
from controller.field.gateway.map.numbers import NumberType
from controller.field.gateway.map.points import Place, Register, Sample, Samples
from controller.field.gateway.map.tables import ModbusTable

_MISPLACED = {1: "illegal function", 2: "illegal address", 3: "illegal value"}
_BEYOND_THE_BRIDGE = {10: "no path to it", 11: "no answer from it"}
_MEANINGS = _MISPLACED | _BEYOND_THE_BRIDGE | {4: "device failure", 6: "device busy"}
_READS = {
    "holding": "read_holding_registers",
    "input": "read_input_registers",
    "coil": "read_coils",
    "discrete": "read_discrete_inputs",
}
_FIRST_WAIT_S, _LONGEST_WAIT_S = 0.5, 30.0


class _LostUnitError(DeviceError):
    pass


class _Loss(NamedTuple):
    why: str
    wait_s: float
    until_s: float


class ModbusLink:
    """A unit that is lost is asked ever more seldom, since each try holds up the others."""

    def __init__(self, usual: ModbusTable, tables: Mapping[Place, ModbusTable]) -> None:
        """`tables` has the mapped places, each with the table that it stands under."""
        self._usual, self._tables = usual, tables
        longest: dict[str, timedelta] = {
            key: max(getattr(table, key) for table in (usual, *tables.values()))
            for key in ("timeout", "connect_pause")
        }
        self._wire = ModbusWire(usual.model_copy(update=longest))
        self._units = {place.unit_id for place in tables if isinstance(place, Register)}
        self._lost: dict[int, _Loss] = {}

    async def connect(self) -> None:
        self._lost = {}
        await self._wire.connect()

    async def close(self) -> None:
        self._wire.close()

    async def read(self, places: Collection[Place]) -> Samples:
        registers = sorted(
            cast("set[Register]", set(places)), key=lambda r: (r.unit_id, r.table, r.address)
        )
        samples: dict[Place, Sample] = {}
        for table, alike in groupby(registers, self._table_of):
            for batch in batches(alike, table.read_gap, table.read_at_most):
                try:
                    samples |= await self._read_batch(batch)
                except _LostUnitError as error:
                    samples |= {each: Sample(None, each.type, str(error)) for each in batch}
        return samples

    async def write(self, raws: Mapping[Place, float]) -> None:
        """Neighbouring registers go in one request, so that the PLC sees them change together."""
        for table, alike in groupby(cast("Iterable[Register]", raws), self._table_of):
            most = 0 if table.write_function == 6 else min(table.read_at_most, 123)
            for batch in batches(alike, 0, most):
                first = batch[0]
                words = [word for register in batch for word in register.pack(raws[register])]
                response = await self._ask(first, *_write_request(first, words, table))
                if response.isError():
                    raise DeviceError(f"{first} refuses the write ({_meaning(response)})")

    async def writable_type(self, place: Place) -> NumberType:
        return place.type

    def _table_of(self, register: Register) -> ModbusTable:
        return self._tables.get(register, self._usual)

    async def _read_batch(self, batch: list[Register]) -> Samples:
        first = batch[0]
        count = max(register.end for register in batch) - first.address
        response = await self._ask(first, _READS[first.table], count=count)
        if response.isError():
            if len(batch) > 1:  # One at a time shows which it is, and saves the others.
                return {r: (await self._read_batch([r]))[r] for r in batch}
            misplaced = response.exception_code in _MISPLACED
            return {first: Sample(None, first.type, _meaning(response), misplaced)}
        words = [int(word) for word in response.registers or response.bits]
        if len(words) < count or len(response.registers) > count:
            raise LinkError(f"it sent {len(words)} values for the {count} from {first}")
        return {
            r: Sample(r.unpack(words[r.address - first.address : r.end - first.address]), r.type)
            for r in batch
        }

    async def _ask(self, first: Register, request: str, *values: object, **keys: object) -> Any:
        unit_id, has_others = first.unit_id, len(self._units) > 1
        if (loss := self._lost.get(unit_id)) and monotonic() < loss.until_s:
            raise _LostUnitError(loss.why)
        try:
            response = await self._wire.ask(request, unit_id, first.address, *values, **keys)
        except NoAnswerError:
            if not has_others:
                raise
            error = self._lose(unit_id, _BEYOND_THE_BRIDGE[11])
            self._wire.close()  # Its answer may yet come, or hold up the next.
            await self._wire.connect()
            raise error from None
        if has_others and response.isError() and response.exception_code in _BEYOND_THE_BRIDGE:
            raise self._lose(unit_id, _meaning(response))
        self._lost.pop(unit_id, None)
        return response

    def _lose(self, unit_id: int, why: str) -> _LostUnitError:
        """Raises `LinkError` if it was the last."""
        before = self._lost.get(unit_id)
        wait_s = min(2 * before.wait_s, _LONGEST_WAIT_S) if before else _FIRST_WAIT_S
        self._lost[unit_id] = _Loss(f"unit {unit_id}: {why}", wait_s, monotonic() + wait_s)
        if self._lost.keys() >= self._units:
            raise LinkError("none of its units answers")
        return _LostUnitError(self._lost[unit_id].why)


def _write_request(first: Register, words: list[int], table: ModbusTable) -> tuple[str, object]:
    """For coils, `write_function` chooses between 5 and 15 in the same way."""
    if first.table == "coil":
        bits = [bool(word) for word in words]
        return ("write_coil", bits[0]) if table.write_function == 6 else ("write_coils", bits)
    if len(words) == 1 and table.write_function != 16:
        return "write_register", words[0]
    return "write_registers", words


def _meaning(response: Any) -> str:
    return _MEANINGS.get(response.exception_code, f"exception {response.exception_code}")
