"""`sorc statement`."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli.app import JsonOption, ScenarioArgument, TlsOption, option_value
from controller.runtime.errors import InputError


def statement(
    scenario: ScenarioArgument,
    site: Annotated[str, typer.Option(metavar="NAME", help="The member.")],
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
) -> None:
    """Show what a member owes for a period, and what the market saved it.

    Example: sorc statement examples/village.toml --site bakery --from 2026-06-01 --to 2026-07-01
    """
    import asyncio
    from datetime import UTC, datetime

    from controller.analysis.report.writing import write_file
    from controller.cli.output import print_json
    from controller.cli.statement_output import Statement
    from controller.inputs.horizon import local_midnight, parse_time
    from controller.inputs.scenario import load_scenario
    from controller.market.client import MarketClient
    from controller.market.ledger import records
    from controller.market.ledger.statement import statement_of
    from controller.runtime.addresses import check_address
    from controller.runtime.errors import suggestion
    from controller.runtime.security.transport import Transport
    from controller.runtime.store.database import CONTROLLER_STORE, MARKET_STORE, reading_database

    community, now = load_scenario(scenario), datetime.now(UTC)
    zone, market_store = community.zone, community.store(MARKET_STORE)
    stores = [
        place
        for place in (community.store(CONTROLLER_STORE), market_store)
        if not address and place.exists()
    ]
    start = (
        parse_time(since, zone, "--from")
        if since
        else local_midnight(now, zone, 1 - now.astimezone(zone).day)
    )
    end = parse_time(until, zone, "--to") if until else now
    if end <= start:
        raise InputError("--to: must be after --from")

    async def ask(market: str) -> records.Statement:
        async with MarketClient(market, 60, Transport.of(tls)) as client:
            return await client.statement(site, start, end)

    # A market that has moved in or out of the controller has left its earlier steps behind.
    parts, members = [], {member.name for member in community.members}
    for path in stores:
        with reading_database(path) as ledger:
            members.update(name for (name,) in ledger.execute("SELECT site FROM members"))
            parts.append(statement_of(ledger, site, start, end, community.currency))
    if market := address or (market_store not in stores and community.market.address):
        parts.append(asyncio.run(ask(option_value("--address", check_address, market))))
    elif site not in members:
        raise InputError(f"--site: {scenario} has no site {site!r}; {suggestion(site, members)}")
    elif not stores:
        if community.controller.store:
            raise InputError("controller.store: there is no store yet in that database")
        raise InputError(
            f"{community.state_dir}: there is no store yet; check controller.state_dir"
        )
    lines = sorted((line for part in parts for line in part.lines), key=lambda line: line.start)
    currency, *others = {part.currency for part in parts if part.lines} or {parts[-1].currency}
    if others:
        raise InputError("the currency changed in that period; ask for a shorter one")
    result = Statement(site, start, end, zone, currency, lines)
    if as_json:
        print_json(result.document())
    else:
        result.print()
    if csv:
        write_file(csv, result.to_csv())
