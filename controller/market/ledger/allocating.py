"""A scheme's allocation as entries. Members deal with the community's pool, which keeps nothing."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from controller.market.ledger.entries import Entry, account_of, entries_of
from controller.market.ledger.rates import StepRates
from controller.market.ledger.records import millionths
from solver.inputs import Floats
from solver.market.schemes import Allocation, Meters, Rates, Scheme, allocate
from solver.market.settlement import Kind, Metered, Payment

_POOL, _PAYER_OF_PREMIUM = "pool", "premium"
_UNREAD = Metered(0.0, 0.0, 0.0, 0.0)


def allocated(
    scheme: Scheme,
    sites: Sequence[str],
    meters: Sequence[Mapping[str, Metered]],
    rates: Sequence[StepRates],
) -> list[list[Entry]]:
    """For each of the steps that are netted together. A site without a reading shares nothing."""
    table = np.array([[step.get(site, _UNREAD) for step in meters] for site in sites])
    allocation = allocate(
        scheme, _of_one_period(rates), Meters(sites, *table.transpose(2, 0, 1)[:2])
    )
    return [
        [*_with_the_pool(allocation, step), *entries_of(_outside(allocation, step, read), {})]
        for step, read in enumerate(meters)
    ]


def _of_one_period(rates: Sequence[StepRates]) -> Rates:
    plants = {site for step in rates for site in step.plants}
    premium, cut = (
        {s: np.array([step.plants.get(s, (0.0, 0.0))[part] for step in rates]) for s in plants}
        for part in (0, 1)
    )
    prices = np.array([step.price_per_kwh for step in rates])
    return Rates(np.zeros(len(rates), np.intp), prices, premium, cut)


def _with_the_pool(shared: Allocation, step: int) -> Iterator[Entry]:
    price_micros, premium_micros = (
        millionths(t[:, step].sum()) for t in (shared.paid, shared.premium)
    )
    columns = zip(
        map(account_of, shared.sites),
        map(millionths, shared.taken_kwh[:, step].tolist()),
        map(millionths, shared.given_kwh[:, step].tolist()),
        _apportioned(price_micros, shared.paid[:, step]),
        _apportioned(price_micros, shared.earned[:, step]),
        _apportioned(premium_micros, shared.premium[:, step]),
        strict=True,
    )
    yield Entry(Kind.PREMIUM, _PAYER_OF_PREMIUM, _POOL, 0, premium_micros)
    for account, taken, given, paid, earned, premium in columns:
        yield Entry(Kind.SHARED_IMPORT, account, _POOL, taken, paid)
        yield Entry(Kind.SHARED_EXPORT, _POOL, account, given, earned)
        yield Entry(Kind.PREMIUM, _POOL, account, 0, premium)


def _outside(shared: Allocation, step: int, meters: Mapping[str, Metered]) -> Iterator[Payment]:
    """With the suppliers and the network."""
    for row, site in enumerate(shared.sites):
        meter, taken_kwh = meters.get(site, _UNREAD), shared.taken_kwh.item(row, step)
        bought = meter.import_kwh - taken_kwh * shared.off_the_bill
        sold = meter.export_kwh - shared.given_kwh.item(row, step) * shared.off_the_bill
        yield Payment(Kind.GRID, site, None, bought, bought * meter.buy_per_kwh)
        yield Payment(Kind.GRID, None, site, sold, sold * meter.sell_per_kwh)
        if wheeling := shared.wheeling.item(row, step):
            yield Payment(Kind.WHEELING, site, None, taken_kwh, wheeling)


def _apportioned(whole_micros: int, amounts: Floats) -> list[int]:
    """In millionths that add up to the whole: the largest remainders are rounded up."""
    exact = amounts * 1e6
    parts = np.floor(exact).astype(np.int64)
    parts[np.argsort(parts - exact, kind="stable")[: whole_micros - parts.sum()]] += 1
    return [int(part) for part in parts]
