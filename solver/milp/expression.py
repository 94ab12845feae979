"""Linear expressions that hold one value a step, so that a constraint reads like its equation."""

from functools import lru_cache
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
        terms = tuple([(columns, _times(weight, factor)) for columns, weight in self.terms])
        return Expression(terms, _times(self.constant, factor))

    def __sub__(self, other: "Expression | Factor") -> "Expression":
        if isinstance(other, Expression):
            terms = tuple([(columns, -weight) for columns, weight in other.terms])
            return Expression(self.terms + terms, self.constant - other.constant)
        return Expression(self.terms, self.constant - other)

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
        self.terms, self.constant = ((columns, 1.0),), 0.0
        self.columns, self.cyclic = columns, cyclic

    def earlier(self, *, initial: float = 0.0, steps: int = 1) -> Expression:
        """The variable some steps before. Before the first step is `initial`, or else the last."""
        if self.cyclic:
            return Expression(((np.roll(self.columns, steps), 1.0),))
        back, inside, outside = _looking_back(len(self.columns), steps)
        return Expression(((self.columns - back, inside),), initial and outside * initial)

    def last(self) -> Expression:
        """The variable in the last step, and zero in the others."""
        return Expression(((self.columns, (self.columns == self.columns[-1]) * 1.0),))


def _times(weight: Factor, factor: Factor) -> Factor:
    """Most weights are 1 and most constants 0, and an operation on an array costs a microsecond."""
    if isinstance(weight, float) and weight in (0.0, 1.0):
        return weight and factor
    return weight * factor


@lru_cache(maxsize=256)
def _looking_back(size: int, steps: int) -> tuple[Columns, Floats, Floats]:
    """How far each step can look back, and 1 where it can, and where it cannot."""
    inside = np.arange(size) >= steps
    return steps * inside, inside * 1.0, ~inside * 1.0
