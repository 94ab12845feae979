"""Transactive energy trading: who sells to whom, and at what price."""

from solver.market.clearing import clear, savings
from solver.market.terms import Pair, Position, Terms, Trade

__all__ = ["Pair", "Position", "Terms", "Trade", "clear", "savings"]
