"""A step's settlement as double entries: each takes an amount from one account to another."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from controller.market.ledger.records import millionths
from solver.market.settlement import Kind, Payment

_OTHERS = {Kind.GRID: "grid", Kind.WHEELING: "wheeling", Kind.SHARING: "sharing"}


class Entry(NamedTuple):
    kind: Kind
    payer: str
    payee: str
    micro_kwh: int
    micros: int


def account_of(site: str) -> str:
    """Apart from the other accounts, whatever the site is called."""
    return f"site:{site}"


def entries_of(payments: Iterable[Payment], shares: Mapping[str, int]) -> list[Entry]:
    """`shares` are what members receive from the gain-sharing account."""

    def account(site: str | None, kind: Kind) -> str:
        return _OTHERS[kind] if site is None else account_of(site)

    entries = [
        Entry(kind, account(payer, kind), account(payee, kind), millionths(kwh), millionths(amount))
        for kind, payer, payee, kwh, amount in payments
    ]
    pot = _OTHERS[Kind.SHARING]
    return entries + [
        Entry(Kind.SHARING, pot, account_of(site), 0, share) for site, share in shares.items()
    ]


def adjustments(due: Iterable[Entry], booked: Iterable[Entry]) -> list[Entry]:
    """What must be added to the booked entries to make them add up to the due ones."""
    energy = Counter[tuple[Kind, str, str]]()
    amount = Counter[tuple[Kind, str, str]]()
    for sign, entries in ((1, due), (-1, booked)):
        for entry in entries:
            energy[entry[:3]] += sign * entry.micro_kwh
            amount[entry[:3]] += sign * entry.micros
    return [
        Entry(*key, energy[key], amount[key])
        for key in sorted(amount)
        if energy[key] or amount[key]
    ]


def shares_of(transfers: Mapping[str, float], steps: int) -> dict[str, int]:
    """One step's part of a horizon's transfers. The largest takes the rounding."""
    shares = {site: millionths(amount / steps) for site, amount in sorted(transfers.items())}
    if shares:
        shares[max(shares, key=lambda site: abs(shares[site]))] -= sum(shares.values())
    return {site: share for site, share in shares.items() if share}
