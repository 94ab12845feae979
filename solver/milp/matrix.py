"""A linear program as the arrays that a solver takes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from solver.inputs import Floats
from solver.milp.expression import Columns, Factor


class Block(NamedTuple):
    """Rows with the same number of terms. The arrays have a row for each term."""

    sense: Literal[b"E", b"L"]
    columns: Columns
    weights: Floats


@dataclass(frozen=True, eq=False)
class Matrix:
    lower: Floats
    upper: Floats
    costs: Floats
    rhs: Floats
    blocks: Sequence[Block]
    shape: tuple[object, ...]
    """Equal for programs that differ only in bounds, costs and right-hand sides."""

    @classmethod
    def of(
        cls, lower: Floats, upper: Floats, costs: Floats, rhs: Floats, blocks: Sequence[Block]
    ) -> "Matrix":
        rows = (
            (b.sense, b.columns.shape, b.columns.tobytes(), b.weights.tobytes()) for b in blocks
        )
        return cls(lower, upper, costs, rhs, blocks, (len(costs), *rows))

    def fixed(self, columns: Columns, values: Factor) -> "Matrix":
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[columns] = upper[columns] = values
        return replace(self, lower=lower, upper=upper)

    def rows(self) -> tuple[list[int], NDArray[np.intc], Floats, list[bytes]]:
        """Where each row starts, the columns and weights of all, and each row's sense."""
        width, senses, places = len(self.costs), list[bytes](), []
        for block in self.blocks:
            rows = len(senses) + np.arange(block.columns.shape[1])
            places.append((rows * width + block.columns).ravel())
            senses += [block.sense] * len(rows)
        # CBC takes neither a zero nor the same column twice in a row.
        distinct, which = np.unique(np.concatenate(places), return_inverse=True)
        weights = np.bincount(which, np.concatenate([b.weights.ravel() for b in self.blocks]))
        rows, columns = np.divmod(distinct[weights != 0], width)
        starts = rows.searchsorted(np.arange(len(senses) + 1)).tolist()
        return starts, columns.astype(np.intc), weights[weights != 0].astype(float), senses
