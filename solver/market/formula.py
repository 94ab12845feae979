"""A scheme applied to plans: what it pays them, and what one more kWh would earn."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solver.inputs import Commodity, Floats
from solver.market.clearing import savings
from solver.market.schemes import (
    Allocation,
    Meters,
    Rates,
    Scheme,
    allocate,
    premiums_of,
    ranks_of,
    ratio,
    shares_of,
)
from solver.market.terms import Position, Trade

_ALIKE_PER_KWH = 1e-9


class Worth(NamedTuple):
    """What sharing gains the community, as a linear function near some flows.

    A *pool* is the sites whose imports count together: all of them, or if static, each one.
    """

    pools: Floats
    """By pool and site: 1 for a site that is in it."""
    parts: Floats
    """Each pool's part of the exports."""
    shared_per_kwh: Floats
    """By pool and period."""
    import_per_kwh: Floats
    """By site and step: what its kWh adds besides, for a better price than the others'."""
    export_per_kwh: Floats
    is_exact: bool
    """Whether it holds for any flows."""


@dataclass(frozen=True, eq=False)
class Formula:
    """A scheme with its rates over one horizon. It covers electricity; heat is still traded."""

    scheme: Scheme
    rates: Rates

    def allocation(self, positions: Iterable[Position]) -> Allocation:
        return allocate(self.scheme, self.rates, meters_of(_of_power(positions)))

    def savings(self, positions: Iterable[Position]) -> dict[str, float]:
        """What sharing saves each site against its own tariff."""
        own = _of_power(positions)
        buy, sell = np.array([p.buy_per_kwh for p in own]), np.array([p.sell_per_kwh for p in own])
        saved = self.allocation(own).saved(buy, sell).sum(axis=1)
        return {position.site: float(each) for position, each in zip(own, saved, strict=True)}

    def worth(self, near: Meters, buy_per_kwh: Floats, sell_per_kwh: Floats) -> Worth:
        """The formula mixes the members' prices by their flows, so it is taken at `near`."""
        scheme, rates, sites = self.scheme, self.rates, len(near.sites)
        shared, ranks = allocate(scheme, rates, near), ranks_of(scheme, near.sites)
        taking, giving = buy_per_kwh - scheme.wheeling_per_kwh, -sell_per_kwh
        if scheme.kind == "premium":
            taking, giving = 0 * taking, premiums_of(scheme, rates, near)
        pools: Floats = np.ones((1, sites))
        parts: Floats = np.ones(1)
        if scheme.kind == "static":
            shares = shares_of(scheme, near.sites)
            pools, parts = np.eye(sites)[shares > 0], shares[shares > 0]
        counted: Floats = np.greater_equal(ranks, 0).astype(float)[:, None]
        last = np.where(rates.in_period(shared.given_kwh) > 0, ranks[:, None], -1).max(axis=0)
        given = self._mean(giving, shared.given_kwh * (ranks[:, None] == last), counted.T)
        taken = self._mean(taking, near.import_kwh, pools)
        dearer = (taking - pools.T @ taken[:, rates.period]) * pools.sum(axis=0)[:, None]
        better = (giving - given[:, rates.period]) * counted
        uneven = max(abs(dearer).max(), abs(better).max(), -(taken + given).min(initial=0.0))
        varies = bool(scheme.exempt) and any(cut.any() for cut in rates.cut_per_kwh.values())
        return Worth(
            pools,
            parts,
            (taken + given).clip(0),
            dearer * ratio(shared.taken_kwh, near.import_kwh),
            better * ratio(shared.given_kwh, near.export_kwh),
            uneven < _ALIKE_PER_KWH and not varies,
        )

    def _mean(self, prices: Floats, kwh: Floats, pools: Floats) -> Floats:
        """By pool and period, weighted by energy. Where there is none, all count alike."""
        weights = kwh + _ALIKE_PER_KWH
        return ratio(*(self.rates.summed(pools @ each) for each in (prices * weights, weights)))


def meters_of(positions: Sequence[Position]) -> Meters:
    net_kwh = np.array([position.net_kwh for position in positions])
    stored_kwh = [0 * p.net_kwh if p.stored_kwh is None else p.stored_kwh for p in positions]
    names = [position.site for position in positions]
    return Meters(names, net_kwh.clip(0), (-net_kwh).clip(0), np.array(stored_kwh))


def traded(positions: Iterable[Position], formula: Formula | None) -> list[Position]:
    """Those that are left to clearing."""
    return [p for p in positions if formula is None or p.commodity != Commodity.POWER]


def all_savings(
    positions: Sequence[Position], trades: Iterable[Trade], formula: Formula | None
) -> dict[str, float]:
    """What each site saves against its own tariff, by trades and by the scheme."""
    shared = formula.savings(positions) if formula else {}
    return {site: each + shared.get(site, 0.0) for site, each in savings(positions, trades).items()}


def _of_power(positions: Iterable[Position]) -> list[Position]:
    return [position for position in positions if position.commodity == Commodity.POWER]
