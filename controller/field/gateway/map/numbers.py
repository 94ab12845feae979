"""The types of number that PLCs hold, and their form in 16-bit registers."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from math import isfinite
from typing import Literal, TypeAlias

TypeName: TypeAlias = Literal[
    "bool",
    "int8",
    "uint8",
    "int16",
    "uint16",
    "int32",
    "uint32",
    "int64",
    "uint64",
    "float32",
    "float64",
]
Order: TypeAlias = Literal["high_first", "low_first"]

_CODES = {"bool": "H", "int8": "h", "uint8": "H", "float32": "f", "float64": "d"}
_CODES |= {"int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "int64": "q", "uint64": "Q"}


@dataclass(frozen=True)
class NumberType:
    name: TypeName

    @property
    def words(self) -> int:
        return struct.calcsize(self._format) // 2

    @property
    def bits(self) -> int:
        return 1 if self.name == "bool" else int(self.name.lstrip("uintfloa"))

    @property
    def is_float(self) -> bool:
        return self.name.startswith("float")

    @property
    def range(self) -> tuple[float, float]:
        if self.is_float:
            return -3.4e38, 3.4e38
        if self.name.startswith("int"):
            return -(2 ** (self.bits - 1)), 2 ** (self.bits - 1) - 1
        return 0, 2**self.bits - 1

    def nearest(self, value: float) -> float:
        """The closest number of this type. Raises `ValueError` rather than wrap around."""
        lowest, highest = self.range
        if not isfinite(value) or not lowest <= round(value) <= highest:
            raise ValueError(f"{value:g} does not fit {self.name} ({lowest:g} to {highest:g})")
        return self.unpack(self.pack(value + 0.0 if self.is_float else round(value)))

    def spelled(self, marker: float) -> float:
        """The number that a marker means. Manuals give a negative one by its bits, as 0x8000."""
        if isinstance(marker, int) and self.name != "float64" and marker.bit_length() == self.bits:
            if self.is_float:
                return self.unpack([marker >> 16, marker & 0xFFFF]) if marker > 0 else marker
            return marker - 2**self.bits if marker > self.range[1] else marker
        return self.nearest(marker) if self.is_float else marker

    def pack(
        self, value: float, word_order: Order = "high_first", byte_order: Order = "high_first"
    ) -> list[int]:
        packed = struct.pack(self._format, value if self.is_float else int(value))
        words = struct.unpack(self._words_format(byte_order), packed)
        return list(words if word_order == "high_first" else reversed(words))

    def unpack(
        self,
        words: Sequence[int],
        word_order: Order = "high_first",
        byte_order: Order = "high_first",
    ) -> float:
        ordered = words if word_order == "high_first" else reversed(words)
        packed = struct.pack(self._words_format(byte_order), *ordered)
        value: float = struct.unpack(self._format, packed)[0]
        return value

    @property
    def _format(self) -> str:
        return ">" + _CODES[self.name]

    def _words_format(self, byte_order: Order) -> str:
        return (">" if byte_order == "high_first" else "<") + "H" * self.words
