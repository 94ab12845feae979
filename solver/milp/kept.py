"""Linear programs solved in models that are kept, so that each starts from the last one's basis.

A rolling horizon is nearly the last one, moved up by a step. So a kept model holds its steps in a
ring: the step that has passed gives its place to the new last one, and all others stay where they
are, with their prices and their part of the basis.
"""

from collections import OrderedDict
from functools import lru_cache

import numpy as np

from solver.inputs import Floats
from solver.milp.cbc import InfeasibleError, Loaded, Solution
from solver.milp.matrix import Matrix

_LARGEST_COST = 1e6
_TIE_BREAK = 1e-3
_COLUMNS_KEPT, _MODELS_KEPT = 30_000, 24


class _Ring:
    """A model for programs of one shape, whose first step is in the place `_turn`."""

    def __init__(self, loaded: Loaded, matrix: Matrix) -> None:
        self.loaded, self.size = loaded, len(matrix.costs)
        self._first_step, self._turn = matrix.first_step, 0
        self._seam: list[tuple[int, int, float]] | None = None

    def update(self, matrix: Matrix, costs: Floats) -> None:
        if matrix.first_step == self._first_step + 1:
            self._move_on(matrix)
        self._first_step = matrix.first_step
        arrays = matrix.lower, matrix.upper, costs, matrix.rhs
        self.loaded.update(*(_turned(each, matrix.steps, self._turn) for each in arrays))

    def solve(self, matrix: Matrix) -> Floats:
        return _turned(self.loaded.solve_relaxed(), matrix.steps, -self._turn)

    def _move_on(self, matrix: Matrix) -> None:
        if self._seam is None:
            self._seam = _seam_of(matrix)
        steps, turn = matrix.steps, self._turn
        for row, column, weight in self._seam:
            self.loaded.weigh(_later(row, steps, turn), _later(column, steps, turn), weight)
        self._turn = (turn + 1) % steps


_kept: OrderedDict[object, _Ring] = OrderedDict()


def solve_relaxed(matrix: Matrix) -> Solution:
    """The result is the same whatever this process has solved before.

    Which of several optima the simplex method finds depends on where it starts. Each cost is
    therefore moved by a billionth of the largest, fixed for its variable and its time, which leaves
    one optimum.
    """
    costs = matrix.costs * (_LARGEST_COST / (np.abs(matrix.costs).max() or 1.0))
    costs += _turned(_tie_breaks(len(costs)), matrix.steps, -matrix.first_step)
    if ring := _kept.pop(matrix.shape, None):
        ring.update(matrix, costs)
    else:
        ring = _Ring(_newly_loaded(matrix, costs), matrix)
    try:
        values = np.minimum(np.maximum(ring.solve(matrix), matrix.lower), matrix.upper)
    except InfeasibleError:  # A search meets this often. After any other failure, start afresh.
        _kept[matrix.shape] = ring
        raise
    _kept[matrix.shape] = ring
    objective = float(matrix.costs @ values)
    return Solution(values, objective, objective)


def forget_models() -> None:
    _kept.clear()


def _newly_loaded(matrix: Matrix, costs: Floats) -> Loaded:
    """In the model that was used longest ago, if there is no room for another."""
    excess, spare = sum(ring.size for ring in _kept.values()) + len(costs) - _COLUMNS_KEPT, None
    while _kept and (excess > 0 or len(_kept) >= _MODELS_KEPT):
        _, spare = _kept.popitem(last=False)
        excess -= spare.size
    if spare is None:
        return Loaded(matrix, costs)
    spare.loaded.load(matrix, costs)
    return spare.loaded


def _seam_of(matrix: Matrix) -> list[tuple[int, int, float]]:
    """The rows, columns and new weights that differ once the ring has turned by one place.

    They are few: mostly those that tie a step to the one before, where the last meets the first.
    """
    starts, rows, weights = matrix.by_column()
    columns = np.repeat(np.arange(len(matrix.costs)), np.diff(starts))
    before = dict(
        zip(zip(rows.tolist(), columns.tolist(), strict=True), weights.tolist(), strict=True)
    )
    after = {
        (_later(row, matrix.steps, 1), _later(column, matrix.steps, 1)): weight
        for (row, column), weight in before.items()
    }
    wanted = (dict.fromkeys(before, 0.0) | after).items()
    return [(row, column, w) for (row, column), w in wanted if w != before.get((row, column))]


def _later(index: int, steps: int, by: int) -> int:
    """The place of the same variable or constraint, some steps on round the ring."""
    return index - index % steps + (index + by) % steps


def _turned(values: Floats, steps: int, by: int) -> Floats:
    """As `np.roll` within each variable or constraint, in a fifth of its time."""
    if not (cut := -by % steps):
        return values
    each = values.reshape(-1, steps)
    return np.concatenate((each[:, cut:], each[:, :cut]), axis=1).ravel()


@lru_cache(maxsize=16)
def _tie_breaks(size: int) -> Floats:
    return np.random.default_rng(0).uniform(0, _TIE_BREAK, size)
