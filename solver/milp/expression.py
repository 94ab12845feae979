"""Linear expressions that hold one value a step, so that a constraint reads like its equation."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from solver.inputs import Floats

Columns: TypeAlias = NDArray[np.intp]
Factor: TypeAlias = float | Floats
Term: TypeAlias = tuple[Columns, Factor]


class Expression:
    """For each step, a constant plus a weighted sum of the program's columns."""

    __slots__ = ("constant", "terms")
    __array_ufunc__ = None  # Makes `array * expression` call `__rmul__`.

    def __init__(self, terms: tuple[Term, ...] = (), constant: Factor = 0.0) -> None:
        self.terms = terms
        self.constant = constant

    def __add__(self, other: "Expression | Factor") -> "Expression":
        if isinstance(other, Expression):
            return Expression(self.terms + other.terms, self.constant + other.constant)
        return Expression(self.terms, self.constant + other)

    def __mul__(self, factor: Factor) -> "Expression":
        terms = tuple((columns, weight * factor) for columns, weight in self.terms)
        return Expression(terms, self.constant * factor)

    def __sub__(self, other: "Expression | Factor") -> "Expression":
        return self + other * -1.0

    def __rsub__(self, other: Factor) -> "Expression":
        return self * -1.0 + other

    def __truediv__(self, divisor: Factor) -> "Expression":
        return self * (1.0 / divisor)

    def shifted(self, columns: int) -> "Expression":
        """The same in a program that has this many columns before it."""
        return Expression(
            tuple((own + columns, weight) for own, weight in self.terms), self.constant
        )

    __radd__ = __add__
    __rmul__ = __mul__


class Variable(Expression):
    """One column for each step."""

    __slots__ = ("columns", "cyclic")

    def __init__(self, columns: Columns, *, cyclic: bool = False) -> None:
        super().__init__(((columns, 1.0),))
        self.columns, self.cyclic = columns, cyclic

    def earlier(self, *, initial: float = 0.0, steps: int = 1) -> Expression:
        """The variable some steps before. Before the first step is `initial`, or else the last."""
        if self.cyclic:
            return Expression(((np.roll(self.columns, steps), 1.0),))
        inside = np.arange(len(self.columns)) >= steps
        return Expression(((self.columns - steps * inside, inside * 1.0),), ~inside * initial)

    def last(self) -> Expression:
        """The variable in the last step, and zero in the others."""
        return Expression(((self.columns, (self.columns == self.columns[-1]) * 1.0),))
