"""A site's side of the market: its plans as bids, and its answers to quotes."""

from collections.abc import Callable
from dataclasses import replace

from solver.inputs import Inputs
from solver.market import Position
from solver.market.bids import Bid, Quote
from solver.milp.effort import Effort
from solver.planning.plan import Plan
from solver.site.site import Site


def bid_of(site: Site, inputs: Inputs, plan: Plan, round_number: int = 0) -> Bid:
    positions = [
        Position(site.name, meter.power_in(plan.schedule) * inputs.hours, *inputs.tariff(of), of)
        for of, meter in site.connections.items()
    ]
    slack = plan.objective - plan.bound
    return Bid(
        site.name, positions, plan.cost, plan.objective, slack, site.is_flexible, round_number
    )


def answer(
    site: Site,
    inputs: Inputs,
    quote: Quote,
    planner: Callable[[Site, Inputs, Effort], Plan],
    effort: Effort,
    round_number: int,
) -> tuple[Bid, Plan | None]:
    """The bid, and for a firm quote the checked plan behind it."""
    plan = planner(site, replace(inputs, peers=quote.peers), effort)
    return bid_of(site, inputs, plan, round_number), plan if quote.firm else None
