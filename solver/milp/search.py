"""Solves a program exactly, paying for integers only where the relaxation breaks a rule.

Leaving a rule out can only lower the optimum. So an optimum that happens to keep the rules that
were left out is the optimum of the whole program, and that is the usual case.
"""

from dataclasses import replace
from time import perf_counter

import numpy as np

from solver.inputs import Floats
from solver.milp.cbc import Loaded, NoSolutionError, Solution, solve_relaxed
from solver.milp.effort import Effort
from solver.milp.expression import Columns
from solver.milp.program import Program

_ZERO = 1e-7
_LEAST_SECONDS = 0.05


def solve(program: Program, effort: Effort) -> Solution:
    """The best solution found. Raises `NoSolutionError` if there is none."""
    deadline = perf_counter() + effort.time_limit.total_seconds()
    choices = _Choices(program, effort.integer_steps)
    found = solve_relaxed(choices.matrix)
    bound, enforced = found.bound, choices.clashes(found.values)
    if choices.are_whole(found.values) and not enforced.any():
        return found
    while True:
        seconds = max(deadline - perf_counter(), _LEAST_SECONDS)
        try:
            found = choices.enforce(enforced).solve(seconds, effort.relative_gap)
        except NoSolutionError:
            if perf_counter() < deadline:
                raise
            return replace(choices.settle(choices.makeshift(found.values)), bound=bound)
        bound = max(bound, found.bound)
        newly = choices.clashes(found.values) & ~enforced
        if not newly.any() or perf_counter() >= deadline:
            return replace(choices.settle(found.values), bound=bound)
        enforced |= newly


class _Choices:
    """The program's integer rules: its binaries, and its pairs that exclude each other."""

    def __init__(self, program: Program, integer_steps: int | None) -> None:
        self.matrix = program.matrix()
        self._binaries = _joined([binary.columns[:integer_steps] for binary in program.binaries])
        self._first = _joined([one.columns for one, _ in program.exclusions])
        self._second = _joined([other.columns for _, other in program.exclusions])

    def are_whole(self, values: Floats) -> bool:
        binaries = values[self._binaries]
        return not len(binaries) or bool((np.abs(binaries - binaries.round()) <= _ZERO).all())

    def clashes(self, values: Floats) -> np.ndarray:
        return np.greater(np.minimum(values[self._first], values[self._second]), _ZERO)

    def enforce(self, pairs: np.ndarray) -> Loaded:
        """The program with its binaries, and with the chosen pairs kept apart."""
        loaded = Loaded(self.matrix, self.matrix.costs)
        loaded.make_integer(self._binaries.tolist())
        for one, other in zip(self._first[pairs], self._second[pairs], strict=True):
            loaded.exclude(one, other)
        return loaded

    def makeshift(self, values: Floats) -> Floats:
        """For when time has run out: every binary at its lowest is poor, but it can be run."""
        if self.are_whole(values):
            return values
        lowest = self.matrix.lower[self._binaries]
        return solve_relaxed(self.matrix.fixed(self._binaries, lowest)).values

    def settle(self, values: Floats) -> Solution:
        """Fix every choice as `values` leans, and solve for the exact flows that go with it."""
        unused = np.where(values[self._first] > values[self._second], self._second, self._first)
        chosen = self.matrix.fixed(self._binaries, values[self._binaries].round())
        return solve_relaxed(chosen.fixed(unused, 0.0))


def _joined(columns: list[Columns]) -> Columns:
    return np.concatenate(columns) if columns else np.empty(0, dtype=np.intp)
