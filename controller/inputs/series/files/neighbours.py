"""What other columns prove: a counter beside its own rises places both in time."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from controller.inputs.series.files import counters, numbers, words
from controller.inputs.series.files.export_columns import numbers_in
from controller.inputs.series.files.instants import Instants
from controller.inputs.series.files.table import Table
from controller.inputs.series.files.units import unit_in
from controller.runtime.errors import InputError
from controller.runtime.series_keys import FileSeries
from solver.inputs import Floats

_COMPARED_ROWS = 100
_COMPARED_COLUMNS = 12

Side = Literal["start", "end"]


@dataclass(frozen=True)
class Neighbours:
    table: Table
    instants: Instants
    columns: tuple[int, ...]
    keys: FileSeries

    def counter_of(self, amounts: Floats) -> tuple[str, Side] | None:
        for name, readings in self._others():
            if side := counters.side_of_amounts(readings, self._first(amounts)):
                return name, side
        return None

    def side_of_readings(self, readings: Floats, name: str) -> Side:
        """Where in its row's interval a counter was read."""
        if self.instants.bounded and not (np.diff(self._first(readings)) < 0).any():
            for _, amounts in self._others():
                if side := counters.side_of_amounts(self._first(readings), amounts):
                    return side
        return "start" if words.START.within(name) and not words.END.within(name) else "end"

    def takes_turns(self, values: Floats) -> bool:
        """Whether another column is filled just where this one is not, as a tariff's are."""
        blank = np.isnan(values)
        if self.instants.slots or blank.mean() < 0.1:
            return False
        for column in {self.columns[0] - 1, self.columns[0] + 1} & {*range(len(self.table.header))}:
            filled = np.array(list(map(numbers.is_number, self.table.cells(column))))
            if (filled == blank).mean() > 0.95:
                return True
        return False

    def _first(self, values: Floats) -> Floats:
        return values[self.instants.times_s[:_COMPARED_ROWS].argsort(kind="stable")]

    def _others(self) -> Iterator[tuple[str, Floats]]:
        table = replace(self.table, rows=self.table.rows[:_COMPARED_ROWS])
        others = set(range(len(table.header))) - {*self.columns, *self.instants.columns}
        nearest = sorted(others, key=lambda column: abs(column - self.columns[0]))
        for column in [] if self.instants.slots else nearest[:_COMPARED_COLUMNS]:
            unit = unit_in(name := table.header[column])
            if (not unit or unit.amount) and numbers.holds_numbers(table.cells(column, 5)):
                with suppress(InputError):
                    yield name, self._first(numbers_in(table, (column,), name, self.keys)[0])
