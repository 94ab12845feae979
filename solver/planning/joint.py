"""Several sites in one program, with the trades between them."""

from collections.abc import Mapping, Sequence

import numpy as np

from solver.inputs import Commodity, Inputs
from solver.market import Terms
from solver.milp.expression import Expression, Variable
from solver.milp.program import Program
from solver.site.site import Site

Joined = tuple[Site, Inputs, Mapping[str, Variable]]


def add_trades(
    program: Program, sites: Sequence[Joined], terms: Terms, commodity: Commodity, weight: float
) -> dict[str, Expression]:
    """Returns what each site takes from its peers."""
    members = [each for each in sites if commodity in each[0].connections]
    if len(members) < 2:
        return {}
    terms, hours = terms.of(commodity), members[0][1].hours
    taken, given = {}, {}
    for site, inputs, variables in members:
        buy, sell = inputs.tariff(commodity)
        bought, sold = (variables[name] for name in site.connections[commodity].columns[:2])
        taken[site.name] = program.variable()
        given[site.name] = program.variable()
        program.at_most(taken[site.name], bought)
        program.at_most(given[site.name], sold)
        wheeled = buy - terms.wheeling_per_kwh
        program.pay((given[site.name] * sell - taken[site.name] * wheeled) * hours * weight)
    if terms.pairs:
        _route(program, given, taken, terms, hours * weight)
    else:
        program.equal(sum(taken.values(), Expression()), sum(given.values(), Expression()))
    return dict(taken)


def _route(
    program: Program,
    given: Mapping[str, Variable],
    taken: Mapping[str, Variable],
    terms: Terms,
    hours: np.ndarray,
) -> None:
    pairs = {(pair.seller, pair.buyer): pair for pair in terms.pairs}
    out = dict.fromkeys(given, Expression())
    into = dict.fromkeys(taken, Expression())
    for seller, buyer in ((a, b) for a in given for b in taken if a != b):
        pair = pairs.get((seller, buyer))
        flow = program.variable(
            upper=np.inf if pair is None or pair.limit_kw is None else pair.limit_kw
        )
        if pair and pair.wheeling_per_kwh is not None:
            program.pay(flow * (pair.wheeling_per_kwh - terms.wheeling_per_kwh) * hours)
        out[seller], into[buyer] = out[seller] + flow, into[buyer] + flow
    for name in given:
        program.equal(out[name], given[name])
        program.equal(into[name], taken[name])
