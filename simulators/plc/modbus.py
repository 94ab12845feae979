"""A program's memory as a Modbus server, through pymodbus."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import Any

from pymodbus import FramerType
from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from controller.field.gateway.links.modbus_wire import line_settings
from controller.field.gateway.map.points import Register
from controller.field.gateway.map.tables import ModbusTable, Table
from controller.runtime.addresses import split_address
from controller.runtime.rpc.server import cannot_listen
from simulators.faults.faults import FaultKind
from simulators.plc.program import Program

_TABLES: dict[int, Table] = {1: "coil", 5: "coil", 15: "coil", 2: "discrete", 4: "input"}


@asynccontextmanager
async def serve_modbus(program: Program, link: ModbusTable) -> AsyncIterator[None]:
    unused = SimDevice(0, SimData(0, datatype=DataType.REGISTERS))
    framer = FramerType.RTU if link.is_rtu else FramerType.SOCKET
    server: Any
    if link.serial:
        server = ModbusSerialServer(unused, port=link.serial, framer=framer, **line_settings(link))
    else:
        server = ModbusTcpServer(unused, address=split_address(link.where), framer=framer)
    server.context = _Registers(program, link.read_gap)
    if not await server.listen():
        raise cannot_listen(link.where)
    try:
        yield
    finally:
        await server.shutdown()


class _Registers:
    """Takes the place of pymodbus's store, so that only mapped addresses exist."""

    def __init__(self, program: Program, gaps_readable: int) -> None:
        self._program, self._gaps_readable = program, gaps_readable
        self._at = {
            (place.unit_id, place.table, address): place
            for place in program.memory
            if isinstance(place, Register)
            for address in range(place.address, place.end)
        }

    async def async_getValues(
        self, unit_id: int, function: int, address: int, count: int = 1
    ) -> list[int] | ExcCodes:
        registers = await self._reach(unit_id, function, address, count)
        words = []
        for each, register in enumerate(registers, start=address):
            if register is None and not (self._gaps_readable and any(registers)):
                return ExcCodes.ILLEGAL_ADDRESS
            raw = self._program.shown(register) if register else 0
            if raw is None:
                return ExcCodes.DEVICE_FAILURE
            words.append(register.pack(raw)[each - register.address] if register else 0)
        return words

    async def async_setValues(
        self, unit_id: int, function: int, address: int, values: Sequence[int]
    ) -> ExcCodes | None:
        registers = await self._reach(unit_id, function, address, len(values))
        raws = {}
        for register in dict.fromkeys(registers):
            if register is None or register not in self._program.writable:
                return ExcCodes.ILLEGAL_ADDRESS
            if registers.count(register) != register.type.words:
                return ExcCodes.ILLEGAL_ADDRESS
            if self._program.refuses(register):
                return ExcCodes.DEVICE_FAILURE
            words = values[register.address - address : register.end - address]
            raws[register] = register.unpack([int(word) for word in words])
        for register, raw in raws.items():
            self._program.write(register, raw)
        return None

    async def _reach(
        self, unit_id: int, function: int, address: int, count: int
    ) -> list[Register | None]:
        table = _TABLES.get(function, "holding")
        registers = [self._at.get((unit_id, table, address + each)) for each in range(count)]
        late = (self._program.fault_at(each, FaultKind.LATENCY) for each in registers if each)
        if latency := next(filter(None, late), None):
            await asyncio.sleep(latency.delay.total_seconds())
        return registers
