"""Solves a program, paying for integers only where the relaxation breaks a rule.

Leaving a rule out can only lower the optimum. So an optimum that happens to keep the rules that
were left out is the optimum of the whole program, and that is the usual case. Failing that, a short
search of our own often ends in a proof, and always gives CBC's long one something to beat.
"""

from dataclasses import replace
from math import inf
from time import perf_counter

import numpy as np

from solver.milp.branching import Node, best_first, completed, dive
from solver.milp.cbc import InfeasibleError, NoSolutionError, Solution
from solver.milp.effort import Effort
from solver.milp.kept import solve_relaxed
from solver.milp.matrix import Matrix
from solver.milp.polish import polished
from solver.milp.program import Program
from solver.milp.rules import Rules

_NODES, _NODES_BEFORE_CBC = 60, 20
"""With on/off units, the short search seldom proves what CBC would not prove sooner."""
_DIVE_NODES_A_STEP, _MOST_DIVE_NODES = 20, 2000
_LEAST_SECONDS = 0.05
_ROUNDING = 1e-6


def solve(program: Program, effort: Effort) -> Solution:
    """The best solution found. Raises `NoSolutionError` if there is none."""
    deadline = perf_counter() + effort.time_limit.total_seconds()
    matrix = program.matrix()
    rules = Rules(program, with_binaries=effort.on_or_off)
    root = Node(matrix, solve_relaxed(matrix))
    if not len(rules.broken(root.solution.values)):
        return root.solution
    nodes = _NODES_BEFORE_CBC if rules.units.size and not effort.exact_steps else _NODES
    open_nodes = best_first(root, rules, effort.exact_steps or program.steps, nodes)
    if not open_nodes:
        raise InfeasibleError("no schedule keeps to every limit")
    bound = open_nodes[0].solution.objective
    found = dive(open_nodes, rules, min(_DIVE_NODES_A_STEP * program.steps, _MOST_DIVE_NODES))
    starts = list(filter(None, (_from_guess(program, matrix, rules, effort), found)))
    known = min((each.objective for each in starts), default=inf)
    if not (starts and (effort.exact_steps or _is_within_gap(known, bound, effort))):
        try:
            searched = _by_cbc(root, rules, effort, deadline, known)
        except NoSolutionError:
            if not starts:
                raise
        else:
            # A bound above a known solution, by more than rounding, would be CBC's mistake.
            best = min(known, searched.objective)
            if searched.bound <= best + _ROUNDING * (1 + abs(best)):
                bound = max(bound, min(searched.bound, best))
            if searched.objective <= known + 1e-9:
                if _is_within_gap(searched.objective, bound, effort):
                    return replace(searched, bound=bound)
                starts = [searched]
    return replace(polished(starts, matrix, rules), bound=bound)


def _is_within_gap(objective: float, bound: float, effort: Effort) -> bool:
    return objective - bound <= effort.relative_gap * max(abs(bound), abs(objective)) + 1e-7


def _from_guess(program: Program, matrix: Matrix, rules: Rules, effort: Effort) -> Solution | None:
    if not (names := effort.guess.keys() & program.variables.keys()):
        return None
    for name in names:
        values = effort.guess[name][: program.steps].round()
        matrix = matrix.fixed_within_bounds(program.variables[name].columns[: len(values)], values)
    return completed(matrix, rules)


def _by_cbc(root: Node, rules: Rules, effort: Effort, deadline: float, known: float) -> Solution:
    enforced, bound = rules.broken(root.solution.values), root.solution.bound
    while True:
        seconds = max(deadline - perf_counter(), _LEAST_SECONDS)
        found = rules.enforced(root.matrix, enforced).solve(seconds, effort.relative_gap, known)
        bound = max(bound, found.bound)
        newly = np.setdiff1d(rules.broken(found.values), enforced)
        if not len(newly) or perf_counter() >= deadline:
            # Solving again with the choices fixed gives exact flows, and the same ones each time.
            return replace(solve_relaxed(rules.settled(root.matrix, found.values)), bound=bound)
        enforced = np.union1d(enforced, newly)
