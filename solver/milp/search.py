"""Solves a program exactly, paying for integers only where the relaxation breaks a rule.

Leaving a rule out can only lower the optimum. So an optimum that happens to keep the rules that
were left out is the optimum of the whole program, and that is the usual case.
"""

from dataclasses import dataclass, replace
from datetime import timedelta
from time import perf_counter

import numpy as np

from solver.inputs import Floats
from solver.milp.cbc import LoadedProgram, NoSolutionError, Solution
from solver.milp.expression import Columns
from solver.milp.program import Program

_ZERO = 1e-7


@dataclass(frozen=True)
class Effort:
    """When the search for a better solution stops."""

    time_limit: timedelta = timedelta(seconds=60)
    relative_gap: float = 0.0


def solve(program: Program, effort: Effort) -> Solution:
    """The best solution found. Raises `NoSolutionError` if there is none."""
    deadline = perf_counter() + effort.time_limit.total_seconds()
    binaries = _joined([binary.columns for binary in program.binaries])
    first = _joined([one.columns for one, _ in program.exclusions])
    second = _joined([other.columns for _, other in program.exclusions])

    def clashes(values: Floats) -> np.ndarray:
        return np.greater(np.minimum(values[first], values[second]), _ZERO)

    def settle(values: Floats) -> Solution:
        """Fix every choice as `values` leans, and solve for the flows that go with it."""
        fixed = LoadedProgram(program)
        fixed.fix(binaries.tolist(), values[binaries].round().tolist())
        unused = np.where(values[first] > values[second], second, first)
        fixed.fix(unused.tolist(), [0.0] * len(unused))
        return fixed.solve_relaxed()

    found = LoadedProgram(program).solve_relaxed()
    fractional = np.abs(found.values[binaries] - found.values[binaries].round()) > _ZERO
    if not fractional.any() and not clashes(found.values).any():
        return found

    bound, enforced = found.bound, clashes(found.values)
    while True:
        loaded = LoadedProgram(program)
        loaded.make_integer(binaries.tolist())
        for one, other in zip(first[enforced].tolist(), second[enforced].tolist(), strict=True):
            loaded.exclude(one, other)
        try:
            found = loaded.solve(max(deadline - perf_counter(), 0.05), effort.relative_gap)
        except NoSolutionError:
            if perf_counter() < deadline:
                raise
            # Out of time. Every choice at its lowest is poor, but it can be run.
            values = found.values.copy()
            if fractional.any():
                values[binaries] = program.bounds()[0][binaries]
            return replace(settle(values), bound=bound)
        fractional[:] = False
        bound = max(bound, found.bound)
        newly = clashes(found.values) & ~enforced
        if not newly.any() or perf_counter() >= deadline:
            return replace(settle(found.values), bound=bound)
        enforced |= newly


def _joined(columns: list[Columns]) -> Columns:
    return np.concatenate(columns) if columns else np.empty(0, dtype=np.intp)
