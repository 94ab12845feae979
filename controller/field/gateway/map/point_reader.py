"""Turns the keys of one point into its place and its scaling."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from controller.devices.kinds import FLAGS
from controller.field.gateway.map.numbers import NumberType, TypeName
from controller.field.gateway.map.points import Node, Place, Point, Register, Topic
from controller.field.gateway.map.tables import (
    AnyLink,
    DrivenTable,
    ModbusTable,
    MqttTable,
    OpcUaTable,
    PointTable,
    WrittenPointTable,
)

_OWN_KEYS = {
    ModbusTable: (
        "Modbus",
        {"address", "table", "unit_id", "word_order", "byte_order", "scale_address"},
    ),
    OpcUaTable: ("OPC UA", {"node"}),
    MqttTable: ("MQTT", {"topic", "path", "time_path"}),
}
_NODE_ID = re.compile(r"(ns=\d{1,5};|nsu=[^;]+;)?(i=\d{1,10}|[sgb]=.+)")
_TOPIC = re.compile(r"[^#+\0]{1,1000}")
_FLAGS = tuple(f".{name}" for name in (*FLAGS, "negative_if"))
_POWERS = {"W": 1e-3, "kW": 1.0, "MW": 1e3}
_UNITS = {
    "_kw": _POWERS,
    ".percent_of": _POWERS,
    "_kwh": {"Wh": 1e-3, "kWh": 1.0, "MWh": 1e3},
    "_w_m2": {"W/m2": 1.0, "kW/m2": 1e3},
    "_c": {"C": 1.0, "K": 1.0},
    "_l_h": {"l/h": 1.0, "l/min": 60.0, "m3/h": 1e3},
    "_health": {"%": 0.01},
}


@dataclass(frozen=True)
class PointReader:
    """Raises `ValueError`, naming the point."""

    link: AnyLink
    rated: DrivenTable | None = None

    def points(
        self, key: str, tables: Sequence[PointTable], *, written: bool = False
    ) -> tuple[Point, ...]:
        keys = [f"{key}[{index}]" for index in range(len(tables))] if len(tables) > 1 else [key]
        return tuple(self.point(*each, written=written) for each in zip(keys, tables, strict=True))

    def point(self, key: str, table: PointTable, *, written: bool = False) -> Point:
        place, per_unit = self._place(key, table), self._per_unit(key, table)
        if written and (table.table in ("input", "discrete") or table.bit is not None):
            raise ValueError(f"{key}: must be a whole holding register or a coil, to be written")
        if written and table.negative_if:
            raise ValueError(f"{key}.negative_if: is for points that are read; write a mode")
        if table.bit is not None and isinstance(place, Register):
            if place.type.is_float or table.bit >= place.type.bits:
                raise ValueError(f"{key}.bit: {place.type.name} has no bit {table.bit}")
        factor, offset = table.scale * per_unit, table.offset * per_unit
        offset -= 273.15 * (table.unit == "K")
        if table.negate:
            factor, offset = -factor, 1.0 if _name(key).endswith(_FLAGS) else -offset
        point = Point(
            key,
            place,
            factor,
            offset,
            _exponent_at(place),
            table.bit,
            tuple(table.no_data),
            times=self._inner(key, table, "volts_at") or self._inner(key, table, "percent_of"),
            negative_if=self._inner(key, table, "negative_if"),
        )
        if not isinstance(table, WrittenPointTable):
            return point
        return replace(
            point,
            read_back=table.read_back,
            writes_per_day=table.writes_per_day if table.persistent else None,
            release=None if table.release is None else (table.release - table.offset) / table.scale,
        )

    def _inner(self, key: str, table: PointTable, name: str) -> Point | None:
        inner = getattr(table, name)
        return self.point(f"{key}.{name}", inner) if inner else None

    def _place(self, key: str, table: PointTable) -> Place:
        link, (protocol, _) = self.link, _OWN_KEYS[type(self.link)]
        for other, keys in _OWN_KEYS.values():
            for name in sorted(keys & table.model_fields_set) if other != protocol else ():
                raise ValueError(f"{key}.{name}: is for {other}, but this device is on {protocol}")
        if isinstance(link, MqttTable):
            if not _TOPIC.fullmatch(table.topic or ""):
                raise ValueError(f"{key}.topic: needs the name of one topic, without + or #")
            kind = NumberType("bool" if _name(key).endswith(_FLAGS) else "float64")
            return Topic(table.topic or "", kind, table.path or "", table.time_path or "")
        if isinstance(link, OpcUaTable):
            if not _NODE_ID.fullmatch(table.node or ""):
                raise ValueError(
                    f'{key}.node: needs a node id such as "nsu=urn:plc;s=Power" or "ns=2;s=Power"'
                )
            usual: TypeName = "bool" if _name(key).endswith(_FLAGS) else "float32"
            usual = usual if table.bit is None else "uint32"
            return Node(table.node or "", NumberType(table.type or usual))
        return self._register(key, table, link)

    def _register(self, key: str, table: PointTable, link: ModbusTable) -> Register:
        if table.address is None:
            raise ValueError(f"{key}: a Modbus point needs an address")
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
            table.scale_address,
        )
        if register.end > 65536:
            raise ValueError(f"{key}.address: {kind} runs past the last register")
        return register

    def _per_unit(self, key: str, table: PointTable) -> float:
        """How many of the API's units one of the PLC's is."""
        name, unit, rated = _name(key), table.unit, self.rated
        if (unit == "A") != (bool(table.volts) + bool(table.volts_at) == 1) or (
            unit != "A" and (table.volts or table.phases > 1)
        ):
            raise ValueError(f'{key}: unit = "A" goes with either volts or volts_at')
        if table.percent_of and not (unit == "%" and name.endswith("_kw")):
            raise ValueError(f'{key}.percent_of: is for a power with unit = "%"')
        units = next((dict(each) for end, each in _UNITS.items() if name.endswith(end)), {})
        if name.endswith("_kw"):
            units["A"] = (table.volts or 1.0) * table.phases / 1000
            if whole := 1.0 if table.percent_of else rated and (rated.max_kw or rated.charge_kw):
                units["%"] = whole / 100
        if rated and rated.capacity_kwh and name.endswith("_kwh"):
            units["%"] = rated.capacity_kwh / 100
        if unit is not None and unit not in units:
            percent = ', or "%" if the device has capacity_kwh' if name.endswith("_kwh") else ""
            cure = f"use {', '.join(units)}{percent}" if units else "it takes none"
            raise ValueError(f"{key}.unit: {unit!r} does not fit this point; {cure}")
        return units.get(unit or "", 1.0)


def _name(key: str) -> str:
    """Without its place in a list."""
    return re.sub(r"\[\d+\]$", "", key)


def _exponent_at(place: Place) -> Register | None:
    if not isinstance(place, Register) or place.scale_address is None:
        return None
    return replace(place, address=place.scale_address, type=NumberType("int16"), scale_address=None)
