"""Branches on a few counts in a large linear program.

Each node is a warm solve. CBC's own search spends minutes on cuts here, and overruns its limit.
"""

import heapq
from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from math import ceil, floor, inf
from time import perf_counter

import numpy as np

from solver.milp.cbc import InfeasibleError, Loaded, Solution
from solver.milp.effort import Effort
from solver.milp.matrix import Matrix

_WHOLE = 1e-6
_NEAR_ENOUGH = 1e-6
"""Units that can stand at either of two sites give very many designs of all but equal cost."""


def with_whole_counts(matrix: Matrix, columns: Sequence[int], effort: Effort) -> Solution:
    """Rounding comes first, so there is an answer whenever the time is up."""
    deadline, loaded = (
        perf_counter() + effort.time_limit.total_seconds(),
        Loaded(matrix, matrix.costs),
    )

    def solved(node: Matrix) -> Solution:
        loaded.update(node.lower, node.upper, node.costs, node.rhs)
        try:
            return loaded.optimum()
        except InfeasibleError:
            return Solution(node.upper, inf, inf)

    def fractional(solution: Solution) -> list[int]:
        return [c for c in columns if abs(solution.values[c] - round(solution.values[c])) > _WHOLE]

    root, order = loaded.optimum(), count()
    if not fractional(root):
        return root
    best, node = root, matrix
    while open_columns := fractional(best):
        column, value = np.intp(open_columns[0]), best.values[open_columns[0]]
        ways = [
            (solved(way), way)
            for way in (node.fixed(column, floor(value)), node.fixed(column, ceil(value)))
        ]
        best, node = min(ways, key=lambda way: way[0].objective)
    heap = [(root.objective, next(order), matrix, root)]
    while heap and perf_counter() < deadline:
        if best.objective - heap[0][0] <= max(effort.relative_gap, _NEAR_ENOUGH) * abs(
            best.objective
        ):
            break
        _, _, node, solution = heapq.heappop(heap)
        column = np.intp(fractional(solution)[0])
        lower, upper = node.lower.copy(), node.upper.copy()
        lower[column], upper[column] = ceil(solution.values[column]), floor(solution.values[column])
        for child in (replace(node, upper=upper), replace(node, lower=lower)):
            if (found := solved(child)).objective >= best.objective:
                continue
            if fractional(found):
                heapq.heappush(heap, (found.objective, next(order), child, found))
            else:
                best = found
    return replace(best, bound=min(best.objective, heap[0][0]) if heap else best.objective)
