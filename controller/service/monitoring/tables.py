"""The figures and tables of the live page."""

from collections.abc import Iterable, Sequence
from zoneinfo import ZoneInfo

from controller.analysis.report import blocks
from controller.analysis.report.blocks import Block, Card
from controller.analysis.report.figures import number
from controller.devices.orc.runs import OrcUsage
from controller.loop.savings import Savings
from controller.loop.status import Alarm, AlarmKind, Mode, SiteStatus
from controller.service.monitoring.causes import alarms_by_cause
from solver.assets import Orc, Site
from solver.inputs import Commodity
from solver.market import Trade

MOST_ROWS = 200
_LISTED = {"meter": "Import kW", "orc": "ORC kW", "pv": "PV kW", "battery": "Battery kW"}
"""The kinds that have a column in the table of sites."""


def headline(
    sites: Sequence[SiteStatus],
    currency: str,
    unserved_kwh: float | None = None,
    own: Sequence[Card] = (),
) -> Block:
    """`unserved_kwh` is of the plans ahead, and `own` are a single site's cards."""

    def power_kw(*kinds: str) -> float | None:
        return _total(_power_kw(site, kind) for site in sites for kind in kinds)

    savings = [site.savings for site in sites if site.savings]
    by_trade = _total(each.saved_by_trade_per_hour for each in savings)
    saved = _total(each.saved_by_trade_per_hour + each.saved_by_assets_per_hour for each in savings)
    heat_kw = _traded_kw(savings, Commodity.HEAT)
    planned = sum(site.mode == Mode.PLAN for site in sites)
    degraded = sum(site.degraded for site in sites)
    control = ("On plan", f"{planned:,} of {len(sites):,}", f"{degraded:,} degraded")
    return blocks.cards(
        control if len(sites) > 1 else ("Mode", _mode(sites[0]), "degraded" * degraded),
        *own,
        (
            "Electric demand",
            _kw(_total(site.demand_kw for site in sites)),
            _either_way(power_kw("meter"), "{} imported", "{} exported"),
        ),
        (
            "ORC and PV",
            _kw(power_kw("orc", "pv")),
            _either_way(power_kw("battery"), "batteries give {}", "batteries take {}"),
        ),
        (
            "Traded",
            _kw(_traded_kw(savings, Commodity.POWER)),
            "agreed for this step" if heat_kw is None else f"and {_kw(heat_kw)} of heat",
        ),
        (
            "Saving an hour",
            "-" if saved is None else f"{number(saved)} {currency}",
            "" if by_trade is None else f"{number(by_trade)} by trade",
        ),
        (
            "Unserved",
            "-" if unserved_kwh is None else f"{number(unserved_kwh, 1)} kWh",
            "" if unserved_kwh is None else "in the plans ahead",
        ),
    )


def alarms_table(alarms: Sequence[tuple[str, Alarm]]) -> list[Block]:
    """Each alarm has its site's name, or none if it is the controller's."""
    sites = (SiteStatus(site, Mode.SAFE, "", alarms=(alarm,)) for site, alarm in alarms if site)
    return alarms_by_cause([alarm for site, alarm in alarms if not site], sites)


def orc_and_price(site: SiteStatus, units: Site, currency: str, zone: ZoneInfo) -> list[Card]:
    """The state of each of its ORCs, and what the grid asks and pays now."""
    cards: list[Card] = []
    tripped = [alarm.detail for alarm in site.alarms if alarm.kind == AlarmKind.TRIPPED]
    for each in site.devices:
        if isinstance(usage := site.usages.get(each.device), OrcUsage):
            state = "running" if usage.orc_running else "stopped"
            since = usage.orc_switched_at and usage.orc_switched_at.astimezone(zone)
            notes = [f"since {since:%b %d, %H:%M}"] if since else []
            if f"{each.device.unit_in(units, Orc).label} has tripped" in tripped:
                state = "tripped"
            elif each.power_kw is None:
                state, notes = "not read", []
            if each.level_kwh is not None:
                notes.append(f"tank {number(each.level_kwh, 0)} kWh")
            cards.append((f"ORC {each.device.unit}".strip(), state, "; ".join(notes)))
    if now := site.savings:
        note = (
            f"export earns {number(now.sell_per_kwh, 3)}" + "; estimated" * now.prices_are_estimates
        )
        cards.append(("Price of a kWh", f"{number(now.buy_per_kwh, 3)} {currency}", note))
    return cards


def sites_table(sites: Iterable[SiteStatus]) -> Block:
    """Those that need attention come first."""
    ordered = sorted(
        sites, key=lambda site: (site.mode == Mode.PLAN, not site.degraded, not site.alarms)
    )
    rows = [
        (
            blocks.site_link(site.site),
            _mode(site) + ", degraded" * site.degraded,
            number(site.demand_kw),
            *(number(_power_kw(site, kind)) for kind in _LISTED),
            site.reason,
        )
        for site in ordered[:MOST_ROWS]
    ]
    headings = ["Site", "Mode", "Demand kW", *_LISTED.values(), "Doing"]
    return _first_rows("Sites", headings, rows, len(ordered), text_columns=(0, 1, 7))


def devices_table(site: SiteStatus) -> Block:
    rows = (
        (each.device, *map(number, (each.setpoint_kw, each.power_kw, each.level_kwh)))
        for each in site.devices
        if each.device.buses
    )
    return blocks.table("Devices", ["Device", "Setpoint kW", "Measured kW", "Stored kWh"], rows)


def trades_table(trades: Iterable[Trade], currency: str) -> list[Block]:
    ordered = sorted(trades, key=lambda trade: -trade.kwh)
    rows = [
        (t.seller, t.buyer, t.commodity, number(t.kwh, 3), number(t.price_per_kwh, 4))
        for t in ordered[:MOST_ROWS]
    ]
    headings = ["Seller", "Buyer", "Of", "kWh", f"{currency} per kWh"]
    return (
        [_first_rows("Trades in this step", headings, rows, len(ordered), text_columns=range(3))]
        if rows
        else []
    )


def _first_rows(
    title: str,
    headings: Sequence[str],
    rows: Sequence[Sequence[blocks.Cell]],
    found: int,
    *,
    text_columns: Sequence[int],
) -> Block:
    table = blocks.table(title, headings, rows, text_columns=text_columns)
    cut = found > len(rows)
    note = f"The first {MOST_ROWS} of {found:,}. Search for a site to see others." * cut
    return table | {"note": note}


def _mode(site: SiteStatus) -> str:
    return site.mode.replace("_", " ")


def _total(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return sum(known) if known else None


def _traded_kw(savings: Sequence[Savings], commodity: Commodity) -> float | None:
    """The other side of a trade may be with another controller."""
    flows_kw = [each.bought_kw[commodity] for each in savings if commodity in each.bought_kw]
    bought_kw = sum(kw for kw in flows_kw if kw > 0)
    return max(bought_kw, bought_kw - sum(flows_kw)) if flows_kw else None


def _kw(power_kw: float | None) -> str:
    return "-" if power_kw is None else f"{number(power_kw, 1)} kW"


def _either_way(power_kw: float | None, positive: str, negative: str) -> str:
    if power_kw is None:
        return ""
    return (positive if power_kw >= 0 else negative).format(_kw(abs(power_kw)))


def _power_kw(site: SiteStatus, kind: str) -> float | None:
    return _total(each.power_kw for each in site.devices if each.device.kind == kind)
