"""A program's integer rules: its binaries, and its pairs that exclude each other."""

import numpy as np

from solver.inputs import Floats
from solver.milp.cbc import Loaded
from solver.milp.expression import Columns
from solver.milp.matrix import Matrix
from solver.milp.program import Program

_ZERO = 1e-7


class Rules:
    """A rule is known by its index: the binaries come first, then the pairs."""

    def __init__(self, program: Program, *, with_binaries: bool) -> None:
        self._binaries = _joined([binary.columns for binary in program.binaries if with_binaries])
        self._first = _joined([one.columns for one, _ in program.exclusions])
        self._second = _joined([other.columns for _, other in program.exclusions])
        self._steps = program.steps
        self.units = self._binaries.reshape(-1, program.steps)
        """The binaries' columns, by variable and step."""

    def broken(self, values: Floats) -> Columns:
        """Earliest step first."""
        binaries = values[self._binaries]
        off = (
            np.minimum(binaries, 1 - binaries),
            np.minimum(values[self._first], values[self._second]),
        )
        rules = (np.concatenate(off) > _ZERO).nonzero()[0]
        return rules[self.step_of(rules).argsort(kind="stable")] if len(rules) > 1 else rules

    def step_of(self, rules: Columns) -> Columns:
        return rules % self._steps

    def ways_to_keep(self, rule: int, matrix: Matrix) -> list[Matrix]:
        if rule < len(self._binaries):
            return [matrix.fixed(self._binaries[rule], value) for value in (0.0, 1.0)]
        pair = rule - len(self._binaries)
        return [matrix.fixed(side[pair], 0.0) for side in (self._first, self._second)]

    def enforced(self, matrix: Matrix, rules: Columns) -> Loaded:
        """The program with all its binaries, and with the pairs among `rules` kept apart."""
        loaded = Loaded(matrix, matrix.costs)
        loaded.make_integer(self._binaries.tolist())
        for pair in rules[rules >= len(self._binaries)] - len(self._binaries):
            loaded.exclude(int(self._first[pair]), int(self._second[pair]))
        return loaded

    def settled(self, matrix: Matrix, values: Floats) -> Matrix:
        """With every choice fixed as `values` leans."""
        unused = np.where(values[self._first] > values[self._second], self._second, self._first)
        return matrix.fixed(self._binaries, values[self._binaries].round()).fixed(unused, 0.0)


def _joined(columns: list[Columns]) -> Columns:
    return np.concatenate(columns) if columns else np.empty(0, dtype=np.intp)
