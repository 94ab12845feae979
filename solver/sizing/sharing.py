"""A scheme in the program that chooses sizes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from solver.inputs import Floats
from solver.market.formula import Formula
from solver.market.schemes import Meters, Rates, allocate, premiums_of, ranks_of, shares_of
from solver.milp.expression import Expression, Variable
from solver.milp.program import Program
from solver.planning.bidding import stored_in
from solver.planning.joint import Joined

_SHORT_OF_THE_GAP = 0.999
_LEAST_KWH = 1e-9


@dataclass(frozen=True, eq=False)
class Sharing:
    """One period's sharing. The program takes a linear gain, which the formula then corrects."""

    formula: Formula
    sites: Sequence[Joined]
    weight: float
    gain: Expression

    @classmethod
    def add(
        cls, program: Program, sites: Sequence[Joined], formula: Formula, weight: float
    ) -> Self:
        scheme, rates, hours = formula.scheme, formula.rates, sites[0][1].hours
        names = [site.name for site, _, _ in sites]
        buy, sell = _tariffs(sites)
        demand_kwh = np.array([inputs.demand_kw * hours for _, inputs, _ in sites]) + _LEAST_KWH
        taking, giving = buy - scheme.wheeling_per_kwh, -sell
        if scheme.kind == "pro-rata":
            taking = 0 * taking + np.average(taking, axis=0, weights=demand_kwh)
        if scheme.kind == "premium":
            # A linear meter can run both ways at once, so that must not pay.
            gap = _SHORT_OF_THE_GAP * (buy - sell).min(axis=0).clip(0)
            premiums = premiums_of(scheme, rates, Meters(names, demand_kwh, 0 * demand_kwh))
            taking, giving = 0 * taking, np.minimum(premiums, gap)
        counted = ranks_of(scheme, names) >= 0
        exports = sum((variables["export_kw"] for _, _, variables in sites), Expression())
        gain = balance = Expression()
        for row, ((_, _, variables), share) in enumerate(
            zip(sites, shares_of(scheme, names).tolist(), strict=True)
        ):
            taken, given = program.variable(), program.variable(upper=np.inf if counted[row] else 0)
            program.at_most(taken, variables["import_kw"])
            program.at_most(given, variables["export_kw"])
            if scheme.kind == "static":
                program.at_most(taken, exports * share)
            gain += (taken * taking[row] + given * giving[row]) * hours
            balance += _in_period(taken, rates) - _in_period(given, rates)
        program.equal(balance, 0.0)
        program.pay(gain * -weight)
        return cls(formula, sites, weight, gain)

    def overstated(self, values: Floats) -> float:
        """How much more the program has counted in a year than the formula pays."""
        hours, rows = self.sites[0][1].hours, []
        for site, _, variables in self.sites:
            columns = {name: values[each.columns] for name, each in variables.items()}
            net_kw, stored_kw = (
                columns["import_kw"] - columns["export_kw"],
                stored_in(site, columns),
            )
            rows.append(
                (net_kw.clip(0), (-net_kw).clip(0), 0 * hours if stored_kw is None else stored_kw)
            )
        meters = Meters([site.name for site, _, _ in self.sites], *np.swapaxes(rows, 0, 1) * hours)
        paid = allocate(self.formula.scheme, self.formula.rates, meters).saved(
            *_tariffs(self.sites)
        )
        counted = sum(float((values[columns] * each).sum()) for columns, each in self.gain.terms)
        return self.weight * (counted - float(paid.sum()))


def _tariffs(sites: Sequence[Joined]) -> tuple[Floats, Floats]:
    return (
        np.array([inputs.buy_per_kwh for _, inputs, _ in sites]),
        np.array([inputs.sell_per_kwh for _, inputs, _ in sites]),
    )


def _in_period(variable: Variable, rates: Rates) -> Expression:
    """In each step, the sum over the steps of its period."""
    first, lengths = rates.period.searchsorted(rates.period), np.bincount(rates.period)
    terms = (
        (variable.columns.take(first + later, mode="clip"), 1.0 * (later < lengths[rates.period]))
        for later in range(lengths.max())
    )
    return Expression(tuple(terms))
