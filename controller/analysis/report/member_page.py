"""A member's statement as one page to print, for someone who knows nothing of markets."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, time, timedelta
from decimal import Decimal
from hashlib import sha256
from html import escape
from typing import NamedTuple
from zoneinfo import ZoneInfo

from controller.analysis.report.figures import number
from controller.analysis.report.member_chart import chart
from controller.analysis.report.member_summary import Summary, cents, unbooked_days
from controller.analysis.report.page import asset
from controller.market.ledger.records import StatementLine
from solver.inputs import Commodity
from solver.market.settlement import Kind

_NAMES = {Commodity.POWER: "Electricity", Commodity.HEAT: "Heat"}
_WITH_THE_COMMUNITY = {
    Kind.PREMIUM: "Your part of the premium on shared energy",
    Kind.SHORTFALL: "Making up for trades that were not kept in full",
    Kind.SHARING: "Evening out, so that nobody loses by the community's plan",
}
_WITH_OTHERS = {
    Kind.WHEELING: "Network charges on what you got from members",
    "peak": "Charge for the month's highest power",
    "standing": "Standing charge",
    "lost_credit": "What you sold above the month's cap",
}
_LONGEST_NAME = 50
"""In letters, of which each takes at most four of a file name's 255 bytes."""


class _Item(NamedTuple):
    label: str
    kwh: float
    amount: Decimal


def file_names(sites: Iterable[str]) -> dict[str, str]:
    """Safe in any file system, and apart even in one that ignores case."""
    plain = {
        site: re.sub(r"[^\w-]+", "_", unicodedata.normalize("NFC", site))[:_LONGEST_NAME]
        for site in sites
    }
    alike = Counter(name.casefold() for name in plain.values())
    return {
        site: name
        if alike[name.casefold()] == 1
        else f"{name}-{sha256(site.encode()).hexdigest()[:8]}"
        for site, name in plain.items()
    }


def member_page(
    site: str,
    period: tuple[datetime, datetime],
    zone: ZoneInfo,
    currency: str,
    lines: Sequence[StatementLine],
) -> str:
    """It has no script, and fetches nothing."""
    name, when = escape(site), _period(*(each.astimezone(zone) for each in period))
    body = "<p>Nothing is booked for you in this period.</p>"
    if lines:
        body = "".join(_body(Summary.of(lines), escape(currency), chart(lines, zone)))
        booked = lines[0].start.astimezone(zone), lines[-1].start.astimezone(zone)
        if gaps := unbooked_days((booked[0], booked[1] + timedelta.resolution), zone, lines):
            body = f'<p class="notice">{gaps}</p>{body}'
        if lines[0].start - period[0] >= timedelta(1) or period[1] - lines[-1].start > timedelta(1):
            span = " to ".join(dict.fromkeys(f"{each:%-d %B %Y}" for each in booked))
            body = f'<p class="notice">This covers only {span}. The rest is not booked.</p>{body}'
    return (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        '<meta http-equiv="Content-Security-Policy" '
        """content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">"""
        f'<link rel="icon" href="data:,"><title>{name}, {when}</title>'
        f"<style>{asset('member_page.css')}</style></head><body><main>"
        f"<h1>{name}</h1><p>Your energy community statement for {when}</p>{body}"
        "</main></body></html>"
    )


def _period(start: datetime, end: datetime) -> str:
    if start.time() != time() or end.time() != time():
        return f"{start:%-d %B %Y, %H:%M} to {end:%-d %B %Y, %H:%M}"
    days = dict.fromkeys(f"{each:%-d %B %Y}" for each in (start, end - timedelta(days=1)))
    return " to ".join(days)


def _body(own: Summary, currency: str, picture: str) -> Iterator[str]:
    owed, others, total, saving = own.balance
    if own.provisional:
        yield (
            '<p class="notice"><b>These figures may still change.</b> Some meter readings, yours '
            "or other members', are missing or estimated."
            + " Where yours are missing, your use is not counted yet." * bool(own.unread)
            + "</p>"
        )
    balance = "The community owes you" if owed < 0 else "You owe the community"
    gain = "The community cost you" if saving < 0 else "The community saved you"
    yield (
        f'<div class="cards"><div>{balance}<b>{abs(owed):,} {currency}</b>'
        "<small>Your supplier's bill comes separately</small></div>"
        f"<div>{gain}<b>{abs(saving):,} {currency}</b>"
        f"<small>Against the same use with no community</small></div></div>"
    )
    yield from (f"<p class='lead'>{sentence}</p>" for sentence in _energy(own))
    yield picture
    yield _table("Between you and the community", _community(own), balance, owed, currency)
    label = "You can expect to receive" if others < 0 else "You can expect to pay"
    yield _table("With your supplier and the network", _others(own), label, others, currency)
    yield (
        f'<p class="sum">Both together, you <b>{_paying(total)} {currency}</b>. '
        f"With no community, you would {_paying(total + saving)} {currency}.</p>"
    )
    meaning = "Energy is shared when one member feeds it in while another uses it."
    if Kind.PREMIUM in own.amounts:
        meaning = (
            "Energy is shared when a member's plant feeds it in and a member uses it in the same "
            "hour. It stays on your supplier's bill, and the community earns a premium on it."
        )
    yield (
        f"<footer>{meaning} What you make and use yourself never passes the meter, and is not "
        "shown. Your supplier's amounts are estimates, at the tariff that the community has for "
        "you. The saving compares the same meter readings at that tariff. This is not an invoice."
        "</footer>"
    )


def _paying(amount: Decimal) -> str:
    return f"{'receive' if amount < 0 else 'pay'} {abs(amount):,}"


def _energy(own: Summary) -> Iterator[str]:
    for commodity, flow in own.flows.items():
        what = _NAMES[commodity].lower()
        for verb, kwh, shared_kwh, where in (
            ("used", flow.import_kwh, flow.taken_kwh, "came from members"),
            ("fed in", flow.export_kwh, flow.given_kwh, "went to members"),
        ):
            if kwh:
                part = f"Of that, <b>{number(shared_kwh, 1)} kWh</b> ({shared_kwh / kwh:.0%})"
                yield (
                    f"You {verb} <b>{number(kwh, 1)} kWh</b> of {what}. "
                    f"{part if shared_kwh else 'None of it'} {where}."
                )


def _community(own: Summary) -> Iterator[_Item]:
    for commodity, flow in own.flows.items():
        what = _NAMES[commodity]
        yield _Item(f"{what} that you got from members", flow.from_members_kwh, flow.from_members)
        yield _Item(f"{what} that members got from you", flow.to_members_kwh, flow.to_members)
    for key, label in _WITH_THE_COMMUNITY.items():
        yield _Item(label, 0, own.amounts.get(key, Decimal(0)))


def _others(own: Summary) -> Iterator[_Item]:
    for commodity, flow in own.flows.items():
        what = _NAMES[commodity]
        bought_kwh = max(flow.import_kwh - flow.from_members_kwh, 0)
        sold_kwh = max(flow.export_kwh - flow.to_members_kwh, 0)
        yield _Item(f"{what} that your supplier bills", bought_kwh, flow.from_supplier)
        yield _Item(f"{what} that you sold to the grid", sold_kwh, flow.to_supplier)
    for key, label in _WITH_OTHERS.items():
        yield _Item(label, 0, own.amounts.get(key, Decimal(0)))


def _table(title: str, items: Iterable[_Item], label: str, total: Decimal, currency: str) -> str:
    """A member who adds up the rows gets the total, to the cent."""

    def money(amount: Decimal) -> str:
        cells = ("", f"{-amount:,}") if amount < 0 else (f"{abs(amount):,}", "")
        return "".join(f"<td>{cell}</td>" for cell in cells)

    def row(item: _Item) -> str:
        energy = "<td></td><td></td>"
        if item.kwh > 1e-3:
            price = float(abs(item.amount)) / item.kwh
            energy = f"<td>{number(item.kwh, 1)}</td><td>{number(price, 3)}</td>"
        return f"<tr><th>{item.label}</th>{energy}{money(cents(item.amount))}</tr>"

    shown = [item for item in items if cents(item.amount) or item.kwh > 1e-3]
    if rounding := total - sum(cents(item.amount) for item in shown):
        shown.append(_Item("Rounding", 0, rounding))
    headings = ("kWh", f"{currency} per kWh", f"You pay, {currency}", f"You get, {currency}")
    return (
        f"<table><thead><tr><th><h2>{title}</h2></th>{''.join(f'<th>{h}</th>' for h in headings)}"
        f"</tr></thead><tbody>{''.join(map(row, shown))}</tbody>"
        f"<tfoot><tr><th>{label}</th><td></td><td></td>{money(total)}</tr></tfoot></table>"
    )
