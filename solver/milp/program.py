"""A mixed-integer program as plain arrays, apart from any solver."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from solver.inputs import Floats
from solver.milp.expression import Expression, Factor, Variable
from solver.milp.matrix import Block, Matrix


@dataclass(frozen=True, eq=False)
class Constraint:
    """`expression` is zero, or at most zero, in each step."""

    expression: Expression
    sense: Literal[b"E", b"L"]


class Program:
    """Minimises a cost over variables and constraints that each span all steps."""

    def __init__(self, steps: int, *, cyclic: bool = False, first_step: int = 0) -> None:
        """In a cyclic one, the step before the first is the last."""
        self.steps, self._cyclic, self._first_step = steps, cyclic, first_step
        self.variables: dict[str, Variable] = {}
        self.constraints: list[Constraint] = []
        self.binaries: list[Variable] = []
        self.exclusions: list[tuple[Variable, Variable]] = []
        self._bounds: list[tuple[Factor, Factor]] = []
        self._cost = Expression()
        self._fixed: list[str] = []

    def variable(self, name: str = "", *, lower: Factor = 0.0, upper: Factor = np.inf) -> Variable:
        first = len(self._bounds) * self.steps
        self._bounds.append((lower, upper))
        variable = Variable(np.arange(first, first + self.steps), cyclic=self._cyclic)
        self.variables[name or str(first)] = variable
        return variable

    def constant_variable(self, *, upper: float) -> Variable:
        """One value for all steps."""
        return Variable(np.full(self.steps, self.variable(upper=upper).columns[0]))

    def fix(self, name: str, values: Floats) -> None:
        self._bounds[self.variables[name].columns[0] // self.steps] = values, values
        self._fixed.append(name)

    def zero_at_first(self, name: str) -> None:
        index, later = self.variables[name].columns[0] // self.steps, np.arange(self.steps) > 0
        lower, upper = self._bounds[index]
        self._bounds[index] = np.where(later, lower, 0.0), np.where(later, upper, 0.0)

    def include(self, other: "Program", weight: float) -> dict[str, Variable]:
        """Add another program of as many steps, with its cost weighted. Returns its variables."""
        first = len(self._bounds) * self.steps

        def moved(variable: Variable) -> Variable:
            return Variable(variable.columns + first)

        self._bounds += other._bounds
        self._cost += other._cost.shifted(first) * weight
        self.constraints += [
            Constraint(c.expression.shifted(first), c.sense) for c in other.constraints
        ]
        self.binaries += map(moved, other.binaries)
        self.exclusions += [(moved(one), moved(two)) for one, two in other.exclusions]
        return {name: moved(variable) for name, variable in other.variables.items()}

    def binary(self, name: str, *, lower: Factor = 0.0, upper: Factor = 1.0) -> Variable:
        self.binaries.append(self.variable(name, lower=lower, upper=upper))
        return self.binaries[-1]

    def equal(self, left: Expression, right: Expression | Factor) -> None:
        self.constraints.append(Constraint(left - right, b"E"))

    def at_most(self, left: Expression, right: Expression | Factor) -> None:
        self.constraints.append(Constraint(left - right, b"L"))

    def never_both(self, first: Variable, second: Variable) -> None:
        """In each step, at most one of two bounded variables is above zero."""
        self.exclusions.append((first, second))

    def pay(self, cost: Expression) -> None:
        """Add the sum over all steps to the objective."""
        self._cost += cost

    def largest(self, expression: Expression) -> Floats:
        """The most that a sum of variables can be in each step, by their bounds alone."""
        return self.extremes(expression)[1]

    def extremes(self, expression: Expression) -> tuple[Floats, Floats]:
        """The least and the most."""
        least: Factor = 0.0
        most: Factor = 0.0
        for columns, weight in expression.terms:
            assert isinstance(weight, float)
            bounds = self._bounds[columns.item(0) // self.steps]
            least, most = least + weight * bounds[weight < 0], most + weight * bounds[weight > 0]
        constant = np.zeros(self.steps) + expression.constant
        return constant + least, constant + most

    def matrix(self) -> Matrix:
        lower, upper = np.empty((2, len(self._bounds), self.steps))
        for index, bounds in enumerate(self._bounds):
            lower[index], upper[index] = bounds
        costs = np.zeros(lower.size)
        rhs = np.empty((len(self.constraints), self.steps))
        for columns, weight in self._cost.terms:
            np.add.at(costs, columns, weight)
        for index, constraint in enumerate(self.constraints):
            rhs[index] = -constraint.expression.constant
        blocks = [self._block(constraint) for constraint in self.constraints]
        rows = ((b.sense, b.columns.tobytes(), b.weights.tobytes()) for b in blocks)
        # Other fixed variables make another shape, as a basis for one is poor for the other.
        shape = (len(costs), self.steps, *self._fixed, *rows)
        arrays = lower.ravel(), upper.ravel(), costs, rhs.ravel()
        return Matrix(*arrays, blocks, shape, self.steps, self._first_step)

    def _block(self, constraint: Constraint) -> Block:
        terms = constraint.expression.terms
        shape = (len(terms), self.steps)
        block = Block(constraint.sense, np.empty(shape, dtype=np.intp), np.empty(shape))
        for index, term in enumerate(terms):
            block.columns[index], block.weights[index] = term
        return block
