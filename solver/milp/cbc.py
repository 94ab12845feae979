"""A program loaded into CBC through python-mip.

CBC can abort its process, overrun a time limit and print to standard output, so a service calls
this only in a worker process, one solve at a time.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import mip
import numpy as np

from solver.inputs import Floats
from solver.milp.program import Constraint, Program


class NoSolutionError(Exception):
    """CBC returned no solution."""


class InfeasibleError(NoSolutionError):
    """CBC proved that there is none."""


@dataclass(frozen=True, eq=False)
class Solution:
    values: Floats
    """One for each column."""
    objective: float
    bound: float
    """No solution has a lower objective."""


def new_model() -> mip.Model:
    model = mip.Model(solver_name=mip.CBC)
    model.verbose = 0
    model.threads = 1
    return model


class LoadedProgram:
    """Starts as the program's linear relaxation; integer rules are added as they are needed."""

    def __init__(self, program: Program) -> None:
        self._model = new_model()
        lower, upper = program.bounds()
        self._columns = [
            self._model.add_var(lb=low, ub=high, obj=cost)
            for low, high, cost in zip(
                lower.tolist(), upper.tolist(), program.costs().tolist(), strict=True
            )
        ]
        for constraint in program.constraints:
            self._add(constraint, program.steps)

    def make_integer(self, columns: Iterable[int]) -> None:
        for column in columns:
            self._columns[column].var_type = mip.INTEGER

    def exclude(self, first: int, second: int) -> None:
        """Let at most one of two columns be above zero."""
        one, other = self._columns[first], self._columns[second]
        choice = self._model.add_var(var_type=mip.BINARY)
        self._model.add_constr(one <= one.ub * choice)
        self._model.add_constr(other <= other.ub * (1 - choice))

    def fix(self, columns: Iterable[int], values: Iterable[float]) -> None:
        for column, value in zip(columns, values, strict=True):
            self._columns[column].lb = self._columns[column].ub = value

    def solve_relaxed(self) -> Solution:
        return self._solution(self._model.optimize(relax=True))

    def solve(self, seconds: float, relative_gap: float) -> Solution:
        self._model.max_mip_gap = relative_gap
        self._model.max_mip_gap_abs = 1e-7
        status = self._model.optimize(max_seconds=seconds)
        if status == mip.OptimizationStatus.INFEASIBLE:
            # CBC's preprocessing is known to call some feasible models infeasible.
            self._model.preprocess = 0
            status = self._model.optimize(max_seconds=seconds)
        solution = self._solution(status)
        if status == mip.OptimizationStatus.OPTIMAL:
            # "Optimal" only says that nothing is better by more than the gap.
            bound = solution.objective - relative_gap * abs(solution.objective)
            return Solution(solution.values, solution.objective, bound)
        return solution

    def _add(self, constraint: Constraint, steps: int) -> None:
        rows: list[dict[mip.Var, float]] = [{} for _ in range(steps)]
        for columns, weights in constraint.expression.terms:
            weights = np.broadcast_to(weights, steps)
            for row, column, weight in zip(rows, columns.tolist(), weights.tolist(), strict=True):
                if weight:
                    variable = self._columns[column]
                    row[variable] = row.get(variable, 0.0) + weight
        constants = np.broadcast_to(constraint.expression.constant, steps).tolist()
        for row, constant in zip(rows, constants, strict=True):
            self._model.add_constr(mip.LinExpr(const=constant, sense=constraint.sense, expr=row))

    def _solution(self, status: mip.OptimizationStatus) -> Solution:
        if status in (mip.OptimizationStatus.INFEASIBLE, mip.OptimizationStatus.INT_INFEASIBLE):
            raise InfeasibleError("no schedule keeps to every limit")
        if status == mip.OptimizationStatus.NO_SOLUTION_FOUND:
            raise NoSolutionError("CBC found no schedule within the time limit")
        if status not in (mip.OptimizationStatus.OPTIMAL, mip.OptimizationStatus.FEASIBLE):
            raise NoSolutionError(f"CBC ended with status {status.name}")
        values = np.array([column.x for column in self._columns], dtype=float)
        return Solution(values, self._model.objective_value, self._model.objective_bound)
