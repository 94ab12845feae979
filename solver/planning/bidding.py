"""A site's side of the market: its plans as bids, and its answers to quotes."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from solver.inputs import Floats, Inputs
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
    if (stored_kw := stored_in(site, plan.schedule.columns)) is not None:
        positions[0] = replace(positions[0], stored_kwh=stored_kw * inputs.hours)
    slack = plan.objective - plan.bound
    return Bid(
        site.name, positions, plan.cost, plan.objective, slack, site.is_flexible, round_number
    )


def stored_in(site: Site, columns: Mapping[str, Floats]) -> Floats | None:
    """The power that the site's batteries take, less what they give. None if it has none."""
    flows = [
        columns[unit.key("charge_kw")] - columns[unit.key("discharge_kw")]
        for unit in site.units
        if unit.kind == "battery"
    ]
    return sum(flows[1:], flows[0]) if flows else None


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
    bid = bid_of(site, inputs, plan, round_number)
    if quote.firm:
        return bid, plan
    partly_on = (
        np.abs(on - on.round()).max() > 1e-6 for on in plan.schedule.on_off_from(0).values()
    )
    return replace(bid, relaxed=any(partly_on)), None
