"""A point: one number in a PLC, and how it relates to a value in the API's units."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from math import isfinite
from typing import TypeAlias
from urllib.parse import unquote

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
    scale_address: int | None = field(default=None, compare=False)
    """Where its power of ten is. That may change, so both are best read in one request."""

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

    @property
    def namespace(self) -> int | str:
        """Its index, or its URI."""
        kind, _, name = self.id.partition(";")[0].partition("=")
        return unquote(name) if kind == "nsu" else int(name) if kind == "ns" else 0

    def at(self, index: int) -> str:
        """Its id in a server that has its namespace at this index."""
        return f"ns={index};{self.id.partition(';')[2] if self.id.startswith('ns') else self.id}"

    def __str__(self) -> str:
        return self.id


@dataclass(frozen=True)
class Topic:
    name: str
    type: NumberType
    """A bool may also come as a word."""
    path: str = ""
    """Into a JSON payload, with dots between the keys. Empty: the payload is a bare number."""
    time_path: str = ""

    def __str__(self) -> str:
        return f"{self.name} {self.path}".strip()


Place: TypeAlias = Register | Node | Topic


@dataclass(frozen=True)
class Sample:
    """What a read of one place gave."""

    raw: float | None
    type: NumberType
    problem: str = ""
    misplaced: bool = False
    """The PLC says that it has no such place: it is starting, or the map is wrong."""
    time: datetime | None = None
    """When it was measured, if that is known to be before the read."""


Samples: TypeAlias = Mapping[Place, Sample]


@dataclass(frozen=True, eq=False)
class Point:
    """value = (raw * 10^exponent * factor + offset) * times"""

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
    times: "Point | None" = None
    """The volts of a point in amperes, or the kW of which it is a percentage."""
    negative_if: "Point | None" = None
    release: float | None = None
    """`raw * 10^exponent` while the device is left to its own control."""

    @property
    def scaled_by(self) -> list[Place]:
        """The other places that its value depends on."""
        others = (point for point in (self.times, self.negative_if) if point)
        own: list[Place] = [self.exponent_at] if self.exponent_at else []
        return [*own, *(place for point in others for place in point.places)]

    @property
    def places(self) -> list[Place]:
        return [self.place, *self.scaled_by]

    def decode(self, samples: Samples) -> float | None:
        """None if the PLC has no value."""
        raw, kind = samples[self.place].raw, samples[self.place].type
        if raw is None or not isfinite(raw) or raw in map(kind.spelled, self.no_data):
            return None
        if self.bit is not None:
            raw = int(raw) >> self.bit & 1
        power_of_ten, times = self._power_of_ten(samples), self._times(samples)
        is_negative = self.negative_if.decode(samples) if self.negative_if else False
        if power_of_ten is None or times is None or is_negative is None:
            return None
        value = (raw * power_of_ten * self.factor + self.offset) * times
        return round(-abs(value) if is_negative else value, 9) + 0.0

    def encode(
        self, value: float, kind: NumberType, samples: Samples, *, released: bool = False
    ) -> float:
        """The raw number for a value. Raises `ValueError` if there is none."""
        times = self._times(samples) if value else 1.0
        if released and self.release is not None:
            number = self.release
        elif times and times > 0:
            number = (value / times - self.offset) / self.factor
        else:
            raise ValueError(f"{self.times and self.times.key} cannot be read, or is not above 0")
        if (power_of_ten := self._power_of_ten(samples) if number else 1.0) is None:
            raise ValueError("its scale factor cannot be read")
        raw = kind.nearest(number / power_of_ten)
        if raw in map(kind.spelled, self.no_data):
            raise ValueError(f'{raw:g} would mean "no data"')
        return raw

    def _power_of_ten(self, samples: Samples) -> float | None:
        exponent = samples[self.exponent_at].raw if self.exponent_at else 0
        return None if exponent is None or abs(exponent) > _LARGEST_EXPONENT else 10.0**exponent

    def _times(self, samples: Samples) -> float | None:
        return self.times.decode(samples) if self.times else 1.0


def total(points: Iterable[Point], samples: Samples) -> float | None:
    """None if any of them has no value."""
    values = [point.decode(samples) for point in points]
    return None if None in values else round(sum(filter(None, values)), 9) + 0.0
