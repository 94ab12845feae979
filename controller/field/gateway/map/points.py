"""A point: one number in a PLC, and how it relates to a value in the API's units."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import isfinite
from typing import TypeAlias

from controller.field.gateway.map.numbers import NumberType, Order
from controller.field.gateway.map.tables import Table

_LARGEST_EXPONENT = 10


@dataclass(frozen=True)
class Register:
    unit_id: int
    table: Table
    address: int
    type: NumberType
    word_order: Order = "high_first"
    byte_order: Order = "high_first"

    @property
    def end(self) -> int:
        return self.address + self.type.words

    def pack(self, raw: float) -> list[int]:
        return self.type.pack(raw, self.word_order, self.byte_order)

    def unpack(self, words: list[int]) -> float:
        return self.type.unpack(words, self.word_order, self.byte_order)

    def __str__(self) -> str:
        return f"unit {self.unit_id} {self.table} {self.address}"


@dataclass(frozen=True)
class Node:
    id: str
    type: NumberType
    """What a simulated PLC makes it. A gateway goes by the node's own type."""

    def __str__(self) -> str:
        return self.id


Place: TypeAlias = Register | Node


@dataclass(frozen=True)
class Sample:
    """What a read of one place gave."""

    raw: float | None
    type: NumberType
    problem: str = ""
    misplaced: bool = False
    """The problem is the map's, and will not pass."""


Samples: TypeAlias = Mapping[Place, Sample]


@dataclass(frozen=True, eq=False)
class Point:
    """value = raw * 10^exponent * factor + offset"""

    key: str
    """Where it stands in the map."""
    place: Place
    factor: float = 1.0
    offset: float = 0.0
    exponent_at: Register | None = None
    bit: int | None = None
    no_data: tuple[float, ...] = ()
    read_back: bool = True
    writes_per_day: int | None = None
    """Set if each write wears the PLC's memory."""

    @property
    def places(self) -> list[Place]:
        return [self.place, self.exponent_at] if self.exponent_at else [self.place]

    def decode(self, samples: Samples) -> float | None:
        """None if the PLC has no value."""
        raw, kind = samples[self.place].raw, samples[self.place].type
        if raw is None or not isfinite(raw) or raw in map(kind.spelled, self.no_data):
            return None
        if self.bit is not None:
            raw = int(raw) >> self.bit & 1
        factor = self._factor(samples)
        return None if factor is None else round(raw * factor + self.offset, 9) + 0.0

    def encode(self, value: float, kind: NumberType, samples: Samples) -> float:
        """The raw number for a value. Raises `ValueError` if there is none."""
        factor = self._factor(samples)
        if factor is None:
            raise ValueError("its scale factor cannot be read")
        raw = kind.nearest((value - self.offset) / factor)
        if raw in map(kind.spelled, self.no_data):
            raise ValueError(f'{raw:g} would mean "no data"')
        return raw

    def _factor(self, samples: Samples) -> float | None:
        exponent = samples[self.exponent_at].raw if self.exponent_at else 0
        if exponent is None or abs(exponent) > _LARGEST_EXPONENT:
            return None
        return float(self.factor * 10.0**exponent)
