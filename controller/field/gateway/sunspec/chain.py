"""Walks a unit's chain of models. Their layouts come from pysunspec2."""

import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sunspec2.device import get_model_def

from controller.field.gateway.links.link import Link
from controller.field.gateway.links.modbus_wire import NoAnswerError
from controller.field.gateway.map.numbers import NumberType, TypeName
from controller.field.gateway.map.points import Register

METERS = (201, 202, 203, 204, 211, 212, 213, 214)
INVERTERS = (101, 102, 103, 111, 112, 113, 701)
_USED = {1, *METERS, *INVERTERS, 120, 121, 123, 124, 160, 702, 704, 713, 714, 802}
_BASES, _MARKER, _END = (40000, 0, 50000), [0x5375, 0x6E53], 0xFFFF
_MOST_MODELS, _LONGEST_MODEL, _LAST_HEADER = 200, 2000, 0xFFFE
_NUMBERS: Mapping[str, tuple[TypeName, int | None]] = {
    "int16": ("int16", 0x8000),
    "sunssf": ("int16", 0x8000),
    "uint16": ("uint16", 0xFFFF),
    "enum16": ("uint16", 0xFFFF),
    "bitfield16": ("uint16", 0xFFFF),
    "int32": ("int32", 0x8000_0000),
    "uint32": ("uint32", 0xFFFF_FFFF),
    "acc32": ("uint32", 0),
    "float32": ("float32", None),
}
"""SunSpec's types, each as ours and the marker for a point that is not implemented."""


@dataclass(frozen=True)
class Found:
    """A point that the device implements."""

    label: str
    unit_id: int
    address: int
    type: TypeName
    no_data: int | None
    scale_address: int | None
    value: float | None
    """Scaled. None for a measurement that has no value now."""


@dataclass(frozen=True)
class Block:
    """A model's own points, or those of one of its repeating groups."""

    model: "Model"
    layout: Mapping[str, tuple[int, Mapping[str, Any]]]
    """By name: each point's offset in the model, and its definition."""
    label: str

    def point(self, name: str, *, even_if_empty: bool = False) -> Found | None:
        """`even_if_empty` is for measurements: an inverter has none at night."""
        offset, definition = self.layout.get(name, (0, {}))
        if not (words := self._words(name)) or definition["type"] not in _NUMBERS:
            return None
        kind, marker = _NUMBERS[definition["type"]]
        number = NumberType(kind)
        raw = number.unpack(words)
        value = (
            None if raw != raw or (marker is not None and raw == number.spelled(marker)) else raw
        )
        scale_address = None
        if scale_name := definition.get("sf"):
            scale = self.model.fixed.point(scale_name, even_if_empty=even_if_empty)
            if scale is None:
                return None
            known = value is not None and scale.value is not None and abs(scale.value) <= 10
            value = raw * 10.0 ** (scale.value or 0) if known else None
            scale_address = scale.address
        if value is None and not even_if_empty:
            return None
        address, unit_id = self.model.address + offset, self.model.unit_id
        return Found(f"{self.label} {name}", unit_id, address, kind, marker, scale_address, value)

    def value(self, name: str) -> float | None:
        return found.value if (found := self.point(name)) else None

    def text(self, name: str) -> str:
        words = self._words(name)
        return (
            struct.pack(f">{len(words)}H", *words)
            .partition(b"\0")[0]
            .decode(errors="replace")
            .strip()
        )

    def _words(self, name: str) -> list[int]:
        if name not in self.layout:
            return []
        offset, definition = self.layout[name]
        words = [w for w in self.model.words[offset : offset + definition["size"]] if w is not None]
        return words if len(words) == definition["size"] else []


@dataclass(frozen=True)
class Model:
    id: int
    unit_id: int
    address: int
    words: Sequence[int | None]
    """From its id on. Empty for a model that is of no use here."""

    @property
    def fixed(self) -> Block:
        return Block(self, _layout(self._group["points"], 0), f"model {self.id}")

    @property
    def repeats(self) -> list[Block]:
        """Of a model with one repeating group, such as an inverter's strings."""
        points = self._group["groups"][0]["points"]
        starts = range(_size(self._group["points"]), len(self.words), _size(points))
        return [
            Block(self, _layout(points, start), f"model {self.id} part {number}")
            for number, start in enumerate(starts, 1)
        ]

    @property
    def _group(self) -> Any:
        return get_model_def(self.id)["group"]


class BrokenChainError(Exception):
    """A map of only a part could take a hybrid for plain PV, so none is drafted."""


async def walk(link: Link, unit_id: int) -> list[Model]:
    """Empty if the unit is not SunSpec's. Raises `NoAnswerError` if it never answers."""
    for base in _BASES:
        if await _read(link, unit_id, base, 2) == _MARKER:
            try:
                return await _models(link, unit_id, base + 2)
            except NoAnswerError:
                raise BrokenChainError("stops answering part of the way; try again") from None
    return []


async def _models(link: Link, unit_id: int, address: int) -> list[Model]:
    models = list[Model]()
    while len(models) <= _MOST_MODELS:
        number, length = await _read(link, unit_id, address, 2)
        if number == _END:
            return models
        if not number or length is None or address + length + 2 > _LAST_HEADER:
            raise _broken(address, models)
        is_used = number in _USED and length <= _LONGEST_MODEL
        words = await _read(link, unit_id, address, length + 2) if is_used else []
        models.append(Model(number, unit_id, address, words))
        address += length + 2
    raise BrokenChainError(f"does not end within {_MOST_MODELS} models; write its map by hand")


def _broken(address: int, before: Sequence[Model]) -> BrokenChainError:
    numbers = ", ".join(str(model.id) for model in before) or "none"
    return BrokenChainError(
        f"breaks off at register {address} (models before it: {numbers}); write its map by hand"
    )


async def _read(link: Link, unit_id: int, address: int, count: int) -> list[int | None]:
    word = NumberType("uint16")
    places = [Register(unit_id, "holding", each, word) for each in range(address, address + count)]
    samples = await link.read(places)
    return [None if (raw := samples[place].raw) is None else int(raw) for place in places]


def _size(points: Sequence[Mapping[str, Any]]) -> int:
    return sum(point["size"] for point in points)


def _layout(points: Sequence[Any], start: int) -> dict[str, tuple[int, Mapping[str, Any]]]:
    return {
        each["name"]: (start + _size(points[:index]), each) for index, each in enumerate(points)
    }
