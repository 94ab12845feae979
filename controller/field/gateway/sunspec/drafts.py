"""A device's tables in a map, before they are text."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from controller.field.gateway.sunspec.chain import Found
from controller.runtime.logs import printable


@dataclass(frozen=True)
class Entry:
    """A point, with the keys that say what it means."""

    found: Found
    keys: Mapping[str, object] = field(default_factory=dict)

    def __str__(self) -> str:
        found = self.found
        keys = {"unit_id": found.unit_id, "address": found.address, "type": found.type}
        keys |= {} if found.scale_address is None else {"scale_address": found.scale_address}
        marker = [] if found.no_data is None else [f"no_data = [0x{found.no_data:X}]"]
        return "{ " + ", ".join([*_pairs({**keys, **self.keys}), *marker]) + " }"


def entry(found: Found | None, **keys: object) -> list[Entry]:
    """A list, which is empty if the device lacks the point."""
    return [Entry(found, keys)] if found else []


@dataclass
class Draft:
    kind: str
    notes: list[str]
    read: Mapping[str, Sequence[Entry]]
    keys: dict[str, object] = field(default_factory=dict)
    """None for one that the user must fill in."""
    write: Mapping[str, Sequence[Entry]] = field(default_factory=dict)

    def lines(self, name: str = "") -> Iterator[str]:
        yield from map(comment, self.notes)
        yield f"[[{self.kind}]]" if name else f"[{self.kind}]"
        for key, value in ({"name": name} | self.keys if name else self.keys).items():
            yield f"{key} = {toml(value)}" if value else f"# {key} =   # it does not say: fill in"
        for table, points in (("read", self.read), ("write", self.write)):
            yield from [f"[{self.kind}.{table}]"] if points else []
            for key, entries in points.items():
                if len(entries) == 1 and key != "constants":
                    yield f"{key} = {entries[0]}  {_label(entries[0])}"
                elif entries:
                    yield from [f"{key} = [", *(f"  {e},  {_label(e)}" for e in entries), "]"]


def comment(text: str) -> str:
    """A device's own words must not be able to end it."""
    return f"# {printable(text)}".rstrip()


def toml(value: object) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_pairs(value)) + " }"
    return str(value) if isinstance(value, Entry) else json.dumps(value)


def _pairs(keys: Mapping[str, object]) -> list[str]:
    return [f"{key} = {toml(value)}" for key, value in keys.items()]


def _label(each: Entry) -> str:
    value = each.found.value
    return comment(f"{each.found.label}: {'no value' if value is None else f'{value:g}'} now")
