"""A linear program as the arrays that a solver takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from solver.inputs import Floats
from solver.milp.expression import Columns, Factor


class Triplets(NamedTuple):
    """Any rows, as the row, column and weight of each term."""

    sense: Literal[b"E", b"L"]
    size: int
    rows: Columns
    columns: Columns
    weights: Floats


class Block(NamedTuple):
    """One row a step, all with the same number of terms. The arrays are by term and step."""

    sense: Literal[b"E", b"L"]
    columns: Columns
    weights: Floats

    @property
    def size(self) -> int:
        return int(self.columns.shape[1])

    @property
    def rows(self) -> Columns:
        return np.arange(self.size)


@dataclass(frozen=True, eq=False)
class Matrix:
    lower: Floats
    upper: Floats
    costs: Floats
    rhs: Floats
    blocks: Sequence[Block | Triplets]
    shape: tuple[object, ...]
    """Equal for programs that differ only in bounds, costs and right-hand sides."""
    steps: int = 1
    """How many columns each variable has, and rows each constraint."""
    first_step: int = 0
    """Counted from any fixed time, so that it rises by one as the horizon rolls on."""

    def fixed(self, columns: Columns | np.intp, values: Factor) -> "Matrix":
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[columns] = upper[columns] = values
        rest = self.costs, self.rhs, self.blocks, self.shape, self.steps, self.first_step
        return Matrix(lower, upper, *rest)

    def fixed_within_bounds(self, columns: Columns, values: Floats) -> "Matrix":
        return self.fixed(columns, values.clip(self.lower[columns], self.upper[columns]))

    def by_column(self) -> tuple[Columns, Columns, Floats]:
        """Where each column starts, and the rows and weights of all."""
        height, first, places = len(self.rhs), 0, []
        for block in self.blocks:
            places.append((block.columns * height + first + block.rows).ravel())
            first += block.size
        # CBC takes neither a zero nor the same row twice in a column.
        distinct, which = np.unique(np.concatenate(places), return_inverse=True)
        weights = np.bincount(which, np.concatenate([b.weights.ravel() for b in self.blocks]))
        columns, rows = np.divmod(distinct[weights != 0], height)
        starts = columns.searchsorted(np.arange(len(self.costs) + 1))
        return starts, rows, weights[weights != 0].astype(float)

    def least_rhs(self) -> Floats:
        """The lower limit of each row."""
        equal = np.repeat([b.sense == b"E" for b in self.blocks], [b.size for b in self.blocks])
        return np.where(equal, self.rhs, -np.inf)
