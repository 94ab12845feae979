"""The flows and levels that a plan chooses."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from solver.inputs import Floats, unqualified

COLUMNS: set[str] = set()
"""Those of all kinds of equipment. Each kind's class adds its own."""


@dataclass(frozen=True, eq=False)
class Schedule:
    """One value a step. Levels are at the end of the step.

    `schedule["garage.charge_kw"]` is one unit's column. `schedule.charge_kw` is the sum over the
    site's units of that kind, and so zero if it has none.
    """

    columns: Mapping[str, Floats]

    @classmethod
    def joined(cls, parts: Sequence["Schedule"]) -> "Schedule":
        return cls({key: np.concatenate([part[key] for part in parts]) for key in parts[0].columns})

    def __getitem__(self, key: str) -> Floats:
        return self.columns[key]

    def __getattr__(self, name: str) -> Floats:
        if name not in COLUMNS:
            raise AttributeError(f"'Schedule' object has no attribute {name!r}")
        named = f".{name}"
        having = [each for key, each in self.columns.items() if key == name or key.endswith(named)]
        return sum(having, np.zeros(len(self["import_kw"])))

    def on_off_from(self, step: int) -> dict[str, Floats]:
        return {key: values[step:] for key, values in self.columns.items() if key.endswith("_on")}

    def part(self, first: int, end: int) -> "Schedule":
        return Schedule({key: values[first:end] for key, values in self.columns.items()})


def by_kind(columns: Mapping[str, Floats]) -> dict[str, Floats]:
    """The columns of several units of a kind as those of one. Temperatures are averaged."""
    alike = defaultdict[str, list[Floats]](list)
    for key, values in columns.items():
        alike[unqualified(key)].append(values)
    return {
        name: sum(others, first) / (1 + len(others) * name.endswith("_c")) if others else first
        for name, (first, *others) in alike.items()
    }
