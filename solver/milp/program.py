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

    def __init__(self, steps: int) -> None:
        self.steps = steps
        self.variables: dict[str, Variable] = {}
        self.constraints: list[Constraint] = []
        self.binaries: list[Variable] = []
        self.exclusions: list[tuple[Variable, Variable]] = []
        self._bounds: list[tuple[Factor, Factor]] = []
        self._cost = Expression()

    def variable(self, name: str, *, lower: Factor = 0.0, upper: Factor = np.inf) -> Variable:
        first = len(self._bounds) * self.steps
        self._bounds.append((lower, upper))
        self.variables[name] = Variable(np.arange(first, first + self.steps))
        return self.variables[name]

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
        largest = np.zeros(self.steps) + expression.constant
        for columns, weight in expression.terms:
            assert isinstance(weight, float)
            largest += weight * self._bounds[columns[0] // self.steps][weight > 0]
        return largest

    def matrix(self) -> Matrix:
        lower, upper = np.empty((2, len(self._bounds), self.steps))
        for index, bounds in enumerate(self._bounds):
            lower[index], upper[index] = bounds
        costs, rhs = np.zeros(lower.size), np.empty((len(self.constraints), self.steps))
        for columns, weight in self._cost.terms:
            np.add.at(costs, columns, weight)
        for index, constraint in enumerate(self.constraints):
            rhs[index] = -constraint.expression.constant
        blocks = [self._block(constraint) for constraint in self.constraints]
        return Matrix.of(lower.ravel(), upper.ravel(), costs, rhs.ravel(), blocks)

    def _block(self, constraint: Constraint) -> Block:
        terms = constraint.expression.terms
        shape = (len(terms), self.steps)
        block = Block(constraint.sense, np.empty(shape, dtype=np.intp), np.empty(shape))
        for index, term in enumerate(terms):
            block.columns[index], block.weights[index] = term
        return block
