"""A program loaded into CBC through python-mip.

CBC can abort its process, overrun a time limit and print to standard output, so a service calls
this only in a worker process, one solve at a time.

Linear programs go in and are solved through python-mip's own binding of CBC's C interface. Its
modelling objects would take several times as long as the solve, and its `optimize` half as long.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import repeat
from math import inf
from typing import Any

import mip
import numpy as np
from mip.cbc import cbclib, ffi

from solver.inputs import Floats
from solver.milp.matrix import Matrix

_OPTIMAL, _INFEASIBLE = 0, 2

ffi.cdef(
    """void Cbc_loadProblem(Cbc_Model *, int, int, const int *, const int *, const double *,
    const double *, const double *, const double *, const double *, const double *);
    void Cbc_modifyCoefficient(Cbc_Model *, int, int, double);""",
    override=True,
)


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


class Loaded:
    """A linear program in CBC, whose bounds, costs and right-hand sides can be changed."""

    def __init__(self, matrix: Matrix, costs: Floats) -> None:
        self._model = new_model()
        self._cbc = self._model.solver._model
        cbclib.Cbc_storeNameIndexes(self._cbc, b"\0")
        # Left alone, CBC would first ask a classifier which method to use.
        cbclib.Cbc_setLPmethod(self._cbc, cbclib.LPM_Dual)
        self.load(matrix, costs)

    def __del__(self) -> None:
        """The model and its solver form a cycle, so CBC's memory would wait for the collector."""
        self._model.solver = None

    def load(self, matrix: Matrix, costs: Floats) -> None:
        """In place of what it held. A model's first solve has a fixed cost, which this saves."""
        self._lower, self._upper, self._costs = matrix.lower, matrix.upper, costs
        self._rhs = matrix.rhs
        starts, rows, weights = matrix.by_column()
        numbers = weights, matrix.lower, matrix.upper, costs, matrix.least_rhs(), matrix.rhs
        cbclib.Cbc_loadProblem(
            self._cbc,
            len(costs),
            len(matrix.rhs),
            *(ffi.from_buffer("int[]", each.astype(np.intc)) for each in (starts, rows)),
            *(ffi.from_buffer("double[]", np.ascontiguousarray(each, float)) for each in numbers),
        )

    def update(self, lower: Floats, upper: Floats, costs: Floats, rhs: Floats) -> None:
        """To another program of the same shape. Only what differs is passed on."""
        self._lower = self._change(cbclib.Cbc_setColLower, self._lower, lower)
        self._upper = self._change(cbclib.Cbc_setColUpper, self._upper, upper)
        self._costs = self._change(cbclib.Cbc_setObjCoeff, self._costs, costs)
        self._rhs = self._change(cbclib.Cbc_setRowRHS, self._rhs, rhs)

    def weigh(self, row: int, column: int, weight: float) -> None:
        cbclib.Cbc_modifyCoefficient(self._cbc, row, column, weight)

    def make_integer(self, columns: Iterable[int]) -> None:
        for column in columns:
            cbclib.Cbc_setInteger(self._cbc, column)

    def exclude(self, first: int, second: int) -> None:
        """Let at most one of two columns be above zero."""
        choice = cbclib.Cbc_getNumCols(self._cbc)
        one = self._upper[first]
        other = self._upper[second]
        cbclib.Cbc_addCol(self._cbc, b"", 0, 1, 0, b"\1", 0, ffi.NULL, ffi.NULL)
        cbclib.Cbc_addRow(self._cbc, b"", 2, [first, choice], [1, -one], b"L", 0)
        cbclib.Cbc_addRow(self._cbc, b"", 2, [second, choice], [1, other], b"L", other)

    def solve_relaxed(self) -> Floats:
        """From the last solve's basis, if there is one."""
        status = cbclib.Cbc_resolve(self._cbc)
        if status == _INFEASIBLE:
            raise InfeasibleError("no schedule keeps to every limit")
        if status != _OPTIMAL:
            raise NoSolutionError(f"CBC ended a linear program with status {status}")
        return _copied(cbclib.Cbc_getColSolution(self._cbc), len(self._costs))

    def optimum(self) -> Solution:
        values = self.solve_relaxed()
        objective = float(self._costs @ values)
        return Solution(values, objective, objective)

    def duals(self) -> Floats:
        """After `solve_relaxed`: what one more of each right-hand side adds to the objective."""
        return _copied(cbclib.Cbc_getRowPrice(self._cbc), len(self._rhs))

    def solve(self, seconds: float, relative_gap: float, known: float = inf) -> Solution:
        """`known` is the objective of a solution that is at hand."""
        model = self._model
        if known < inf:
            # CBC would spend five sixths of its time on finding one, and on rounds of cuts.
            cbclib.Cbc_setCutoff(self._cbc, known + 1e-5 * (1 + abs(known)))
            cbclib.Cbc_setParameter(self._cbc, b"heur", b"off")
            cbclib.Cbc_setParameter(self._cbc, b"passCuts", b"5")
        model.max_mip_gap, model.max_mip_gap_abs = relative_gap, 1e-7
        status = model.optimize(max_seconds=seconds)
        if status == mip.OptimizationStatus.INFEASIBLE:
            # CBC's preprocessing is known to call some feasible models infeasible.
            model.preprocess = 0
            status = model.optimize(max_seconds=seconds)
        values, objective = self._values(status), model.objective_value
        if status == mip.OptimizationStatus.OPTIMAL:
            # "Optimal" only says that nothing is better by more than the gap.
            return Solution(values, objective, objective - relative_gap * abs(objective))
        return Solution(values, objective, model.objective_bound)

    def _change(
        self, setter: Callable[[Any, int, float], None], old: Floats, new: Floats
    ) -> Floats:
        if new is not old and len(changed := (old != new).nonzero()[0]):
            list(map(setter, repeat(self._cbc), changed.tolist(), new[changed].tolist()))
        return new

    def _values(self, status: mip.OptimizationStatus) -> Floats:
        if status in (mip.OptimizationStatus.INFEASIBLE, mip.OptimizationStatus.INT_INFEASIBLE):
            raise InfeasibleError("no schedule keeps to every limit")
        if status == mip.OptimizationStatus.NO_SOLUTION_FOUND:
            raise NoSolutionError("CBC found no schedule within the time limit")
        if status not in (mip.OptimizationStatus.OPTIMAL, mip.OptimizationStatus.FEASIBLE):
            raise NoSolutionError(f"CBC ended with status {status.name}")
        return _copied(cbclib.Cbc_getColSolution(self._cbc), len(self._costs))


def _copied(pointer: Any, size: int) -> Floats:
    return np.frombuffer(ffi.buffer(pointer, 8 * size)).copy()
