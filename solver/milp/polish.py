"""Improves solutions by moving the runs of their units.

A dive starts units too late, because the relaxation that guides it runs them partly on and so pays
only part of a start. Moving a run's ends, with all other choices fixed, mends most of that.
"""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from solver.milp.branching import completed
from solver.milp.cbc import Solution
from solver.milp.matrix import Matrix
from solver.milp.rules import Rules

Pattern = NDArray[np.bool_]
"""Whether each unit (rows) is on in each step (columns)."""

_MOST_PATTERNS = 200
"""A count and not a time, so that the result does not depend on the machine."""


def polished(starts: Iterable[Solution], matrix: Matrix, rules: Rules) -> Solution:
    """The best solution that moves which each lower the cost lead to."""
    tried: set[bytes] = set()

    def improved(solution: Solution) -> Solution | None:
        pattern = solution.values[rules.units] > 0.5
        tried.add(pattern.tobytes())
        for other in _neighbours(pattern):
            if other.tobytes() not in tried and len(tried) < _MOST_PATTERNS:
                tried.add(other.tobytes())
                fixed = matrix.fixed_within_bounds(rules.units, other.astype(float))
                if better := completed(fixed, rules, below=solution.objective - 1e-9):
                    return better
        return None

    ends = []
    for solution in starts:
        while better := improved(solution):
            solution = better
        ends.append(solution)
    return min(ends, key=lambda each: round(each.objective, 9))


def _neighbours(pattern: Pattern) -> Iterator[Pattern]:
    for unit, on in enumerate(pattern):
        for steps in _switches(on):
            if min(steps) >= 0 and max(steps) < len(on):
                neighbour = pattern.copy()
                neighbour[unit, steps] ^= True
                yield neighbour


def _switches(on: Pattern) -> Iterator[list[int]]:
    """Steps to switch over: each end of a run, both ends together, a whole run or a whole pause."""
    for begin, end in pairwise(np.flatnonzero(np.diff(on, prepend=0, append=0)).tolist()):
        if on[begin]:
            yield from ([begin - 1], [begin], [end - 1], [end], [begin - 1, end - 1], [begin, end])
        yield list(range(begin, end))
