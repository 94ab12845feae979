"""Turns the keys of one point into its place and its scaling."""

import re
from dataclasses import dataclass, replace

from controller.field.gateway.map.numbers import NumberType, TypeName
from controller.field.gateway.map.points import Node, Place, Point, Register
from controller.field.gateway.map.tables import (
    DrivenTable,
    ModbusTable,
    OpcUaTable,
    PointTable,
    WrittenPointTable,
)

_MODBUS_KEYS = {"address", "table", "unit_id", "word_order", "byte_order", "scale_address"}
_NODE_ID = re.compile(r"(ns=\d{1,5};)?(i=\d{1,10}|[sgb]=.+)")
_FLAGS = (".running", ".tripped")
_UNITS = {
    "_kw": {"W": 1e-3, "kW": 1.0, "MW": 1e3},
    "_kwh": {"Wh": 1e-3, "kWh": 1.0, "MWh": 1e3},
    "_w_m2": {"W/m2": 1.0, "kW/m2": 1e3},
    "_c": {"C": 1.0, "K": 1.0},
    "_l_h": {"l/h": 1.0, "l/min": 60.0, "m3/h": 1e3},
    "_health": {"%": 0.01},
}


@dataclass(frozen=True)
class PointReader:
    """Raises `ValueError`, naming the point."""

    link: ModbusTable | OpcUaTable
    rated: DrivenTable | None = None

    def point(self, key: str, table: PointTable, *, written: bool = False) -> Point:
        place = self._place(key, table)
        per_unit = self._per_unit(key, table.unit)
        if written and (table.table in ("input", "discrete") or table.bit is not None):
            raise ValueError(f"{key}: must be a whole holding register or a coil, to be written")
        if table.bit is not None and isinstance(place, Register):
            if place.type.is_float or table.bit >= place.type.bits:
                raise ValueError(f"{key}.bit: {place.type.name} has no bit {table.bit}")
        factor, offset = table.scale * per_unit, table.offset * per_unit
        offset -= 273.15 * (table.unit == "K")
        if table.negate:
            factor, offset = -factor, 1.0 if key.endswith(_FLAGS) else -offset
        point = Point(key, place, factor, offset, bit=table.bit, no_data=tuple(table.no_data))
        if table.scale_address is not None and isinstance(place, Register):
            exponent_at = replace(place, address=table.scale_address, type=NumberType("int16"))
            point = replace(point, exponent_at=exponent_at)
        if not isinstance(table, WrittenPointTable):
            return point
        budget = table.writes_per_day if table.persistent else None
        return replace(point, read_back=table.read_back, writes_per_day=budget)

    def _place(self, key: str, table: PointTable) -> Place:
        link = self.link
        if isinstance(link, OpcUaTable):
            for name in _MODBUS_KEYS & table.model_fields_set:
                raise ValueError(f"{key}.{name}: is for Modbus; an OPC UA point has a node")
            if not _NODE_ID.fullmatch(table.node or ""):
                raise ValueError(f'{key}.node: needs a node id such as "ns=2;s=Power"')
            usual: TypeName = "bool" if key.endswith(_FLAGS) else "float32"
            usual = usual if table.bit is None else "uint32"
            return Node(table.node or "", NumberType(table.type or usual))
        if table.node or table.address is None:
            raise ValueError(f"{key}: a Modbus point needs an address, and has no node")
        single_bit = table.table in ("coil", "discrete")
        kind = table.type or ("bool" if single_bit else None)
        if kind is None or (single_bit and kind != "bool"):
            raise ValueError(f'{key}.type: a register needs one, such as "int16"; a coil is "bool"')
        register = Register(
            link.unit_id if table.unit_id is None else table.unit_id,
            table.table,
            table.address,
            NumberType(kind),
            table.word_order or link.word_order,
            "high_first" if single_bit else table.byte_order or link.byte_order,
        )
        if register.end > 65536:
            raise ValueError(f"{key}.address: {kind} runs past the last register")
        return register

    def _per_unit(self, key: str, unit: str | None) -> float:
        """How many of the API's units one of the PLC's is."""
        units = next((dict(each) for end, each in _UNITS.items() if key.endswith(end)), {})
        if self.rated and key.endswith("_kw"):
            units["%"] = (self.rated.max_kw or self.rated.charge_kw) / 100
        if self.rated and self.rated.capacity_kwh and key.endswith("_kwh"):
            units["%"] = self.rated.capacity_kwh / 100
        if unit is not None and unit not in units:
            percent = ', or "%" if the device has capacity_kwh' if key.endswith("_kwh") else ""
            cure = f"use {', '.join(units)}{percent}" if units else "it takes none"
            raise ValueError(f"{key}.unit: {unit!r} does not fit this point; {cure}")
        return units.get(unit or "", 1.0)
