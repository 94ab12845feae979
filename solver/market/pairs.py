"""One step of a market with terms for each pair of sites: a transport problem."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from statistics import fmean
from typing import NamedTuple

import mip

from solver.market.terms import SMALLEST_KWH, SMALLEST_SAVING_PER_KWH, Order, Terms, Trade
from solver.milp.cbc import NoSolutionError, new_model


class _Route(NamedTuple):
    offer: Order
    bid: Order
    wheeling_per_kwh: float
    limit_kwh: float

    @property
    def saving_per_kwh(self) -> float:
        return self.bid.price_per_kwh - self.offer.price_per_kwh - self.wheeling_per_kwh


def clear_pairs(
    step: int, offers: list[Order], bids: list[Order], terms: Terms, hours: float
) -> list[Trade]:
    """Maximise the total saving. Each trade's saving is shared equally by its two sides."""
    routes = _gainful_routes(offers, bids, terms, hours)
    if not routes:
        return []
    flows_kwh = _even_out(routes, _best_flows(routes))
    return [
        Trade(
            step,
            route.offer.site,
            route.bid.site,
            kwh,
            route.offer.price_per_kwh + route.saving_per_kwh / 2,
            route.wheeling_per_kwh,
        )
        for route, kwh in zip(routes, flows_kwh, strict=True)
        if kwh > SMALLEST_KWH
    ]


def _gainful_routes(
    offers: list[Order], bids: list[Order], terms: Terms, hours: float
) -> list[_Route]:
    pairs = {(pair.seller, pair.buyer): pair for pair in terms.pairs}
    routes = []
    for offer in offers:
        for bid in bids:
            route = _Route(offer, bid, terms.wheeling_per_kwh, min(offer.kwh, bid.kwh))
            pair = pairs.get((offer.site, bid.site))
            if pair and pair.wheeling_per_kwh is not None:
                route = route._replace(wheeling_per_kwh=pair.wheeling_per_kwh)
            if pair and pair.limit_kw is not None:
                route = route._replace(limit_kwh=min(route.limit_kwh, pair.limit_kw * hours))
            if route.saving_per_kwh >= SMALLEST_SAVING_PER_KWH and route.limit_kwh > 0:
                routes.append(route)
    return routes


def _best_flows(routes: list[_Route]) -> list[float]:
    model = new_model()
    flows = [model.add_var(ub=route.limit_kwh, obj=-route.saving_per_kwh) for route in routes]
    by_order = defaultdict(list)
    for route, flow in zip(routes, flows, strict=True):
        by_order[route.offer].append(flow)
        by_order[route.bid].append(flow)
    for order, own_flows in by_order.items():
        model.add_constr(mip.xsum(own_flows) <= order.kwh)
    if (status := model.optimize(relax=True)) != mip.OptimizationStatus.OPTIMAL:
        raise NoSolutionError(f"CBC ended the clearing with status {status.name}")
    return [flow.x for flow in flows]


def _even_out(routes: list[_Route], flows_kwh: list[float]) -> list[float]:
    """Average the flows over routes that nothing but names tells apart.

    CBC breaks ties by favouring one of several equal sites. Orders are of one kind while they have
    the same size and price, and routes on the same terms to the same kinds. The average over such
    kinds keeps every limit and the total saving.
    """
    kinds = _numbered(
        {route.offer: (-route.offer.kwh, route.offer.price_per_kwh) for route in routes}
        | {route.bid: (route.bid.kwh, route.bid.price_per_kwh) for route in routes}
    )
    while True:
        route_kinds = [(kinds[route.offer], kinds[route.bid], *route[2:]) for route in routes]
        around = defaultdict(list)
        for route, route_kind in zip(routes, route_kinds, strict=True):
            around[route.offer].append(route_kind)
            around[route.bid].append(route_kind)
        finer = _numbered({order: (kinds[order], *sorted(around[order])) for order in kinds})
        if max(finer.values()) == max(kinds.values()):
            break
        kinds = finer
    alike = defaultdict(list)
    for route_kind, kwh in zip(route_kinds, flows_kwh, strict=True):
        alike[route_kind].append(kwh)
    means = {route_kind: fmean(flows) for route_kind, flows in alike.items()}
    return [means[route_kind] for route_kind in route_kinds]


def _numbered(marks: Mapping[Order, Hashable]) -> dict[Order, int]:
    numbers: dict[Hashable, int] = {}
    return {order: numbers.setdefault(mark, len(numbers)) for order, mark in marks.items()}
