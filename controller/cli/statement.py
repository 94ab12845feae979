"""`sorc statement`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.app import JsonOption, ScenarioArgument, TlsOption, option_value
from controller.runtime.errors import InputError

if TYPE_CHECKING:
    from datetime import datetime

    from controller.inputs.scenario import Scenario
    from controller.market.ledger.records import Statement


def statement(
    scenario: ScenarioArgument,
    site: Annotated[str | None, typer.Option(metavar="NAME", help="Default: every member.")] = None,
    since: Annotated[
        str | None, typer.Option("--from", metavar="ISO", help="Default: the start of this month.")
    ] = None,
    until: Annotated[
        str | None, typer.Option("--to", metavar="ISO", help="Not included. Default: now.")
    ] = None,
    address: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Ask a running market, not its store.")
    ] = None,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write each step there.")
    ] = None,
    tls: TlsOption = None,
    as_json: JsonOption = False,
    html: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Also write each member's page there.")
    ] = None,
) -> None:
    """Show what members owe for a period, and what the community saved them.

    Example: sorc statement examples/village.toml --site bakery --from 2026-06-01 --to 2026-07-01
    """
    from datetime import UTC, datetime

    from controller.analysis.report.member_page import file_names, member_page
    from controller.analysis.report.writing import write_file
    from controller.cli.output import print_json
    from controller.cli.statement_output import Statement, csv_of, extras_of, print_all
    from controller.inputs.horizon import local_midnight, parse_time
    from controller.inputs.scenario import load_scenario

    community, now = load_scenario(scenario), datetime.now(UTC)
    zone = community.zone
    start = (
        parse_time(since, zone, "--from")
        if since
        else local_midnight(now, zone, 1 - now.astimezone(zone).day)
    )
    end = parse_time(until, zone, "--to") if until else now
    if end <= start:
        raise InputError("--to: must be after --from")
    parts = _parts(community, site, (start, end), address, tls)
    everything = [part for own in parts.values() for part in own]
    currency, *others = {p.currency for p in everything if p.lines} or {everything[-1].currency}
    if others:
        raise InputError("the currency changed in that period; ask for a shorter one")
    extras = extras_of(line for part in everything for line in part.lines)
    results = []
    for name, own in parts.items():
        lines = sorted((line for part in own for line in part.lines), key=lambda line: line.start)
        results.append(Statement(name, start, end, zone, currency, lines, extras))
    if as_json:
        documents = {each.site: each.document() for each in results}
        print_json({"sites": documents} if site is None else documents[site])
    elif site is None:
        print_all(results)
    else:
        results[0].print()
    if csv:
        write_file(csv, csv_of(results))
    if html:
        names = file_names([*parts, *(member.name for member in community.members)])
        for each in results:
            page = member_page(each.site, (start, end), zone, currency, each.lines)
            write_file(html / f"{start.astimezone(zone):%Y-%m-%d}-{names[each.site]}.html", page)


def _parts(
    community: "Scenario",
    site: str | None,
    period: tuple["datetime", "datetime"],
    address: str | None,
    tls: Path | None,
) -> dict[str, list["Statement"]]:
    """By member, what each ledger has. Without a site: all who are members, or were then."""
    import asyncio

    from controller.market.client import MarketClient
    from controller.market.ledger.statement import statements_of
    from controller.market.ledger.stores import stores_of
    from controller.runtime.addresses import check_addresses
    from controller.runtime.errors import suggestion
    from controller.runtime.security.transport import Transport
    from controller.runtime.store.database import MARKET_STORE, reading_database

    present = [member.name for member in community.members]
    parts: dict[str, list[Statement]] = {name: [] for name in (present if site is None else [site])}
    known, stores = set(present), [] if address else stores_of(community)
    for place in stores:
        with reading_database(place) as ledger:
            known.update(name for (name,) in ledger.execute("SELECT site FROM members"))
            sites = sorted(known) if site is None else [site]
            for name, part in statements_of(ledger, sites, *period, community.currency).items():
                if name in parts or any(line.import_kwh is not None for line in part.lines):
                    parts.setdefault(name, []).append(part)

    async def ask(market: str) -> None:
        async with MarketClient(market, 60, Transport.of(tls)) as client:
            for name in present if site is None else [site]:
                parts[name].append(await client.statement(name, *period))

    if market := address or (
        community.store(MARKET_STORE) not in stores and community.market.address
    ):
        asyncio.run(ask(option_value("--address", check_addresses, market)))
    elif site is not None and site not in known:
        raise InputError(
            f"--site: {community.path} has no site {site!r}; {suggestion(site, known)}"
        )
    elif not stores:
        key = "controller.store" if community.controller.store else "controller.state_dir"
        where = "that database" if community.controller.store else community.state_dir.absolute()
        raise InputError(
            f"{key}: there is no store yet in {where}, so nothing is booked; "
            "first run `sorc settle --book` or the controller"
        )
    return parts
