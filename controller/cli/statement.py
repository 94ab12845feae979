"""`sorc statement`."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli.app import JsonOption, ScenarioArgument, TlsOption, option_value
from controller.errors import InputError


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

    from controller.cli.output import print_json
    from controller.cli.statement_output import Statement
    from controller.config.values import check_address
    from controller.horizon import local_midnight, parse_time
    from controller.ledger.records import StatementLine
    from controller.ledger.statement import statement_lines
    from controller.market.client import MarketClient
    from controller.report.writing import write_file
    from controller.scenario import load_scenario
    from controller.security.transport import Transport
    from controller.store.database import CONTROLLER_STORE, MARKET_STORE, reading_database

    community, now = load_scenario(scenario), datetime.now(UTC)
    zone, store = community.zone, community.state_dir / MARKET_STORE
    community.member(site, "--site")
    start = (
        parse_time(since, zone, "--from")
        if since
        else local_midnight(now, zone, 1 - now.astimezone(zone).day)
    )
    end = parse_time(until, zone, "--to") if until else now
    if end <= start:
        raise InputError("--to: must be after --from")

    async def ask(market: str) -> tuple[list[StatementLine], str]:
        async with MarketClient(market, 60, Transport.of(tls)) as client:
            return await client.statement(site, start, end)

    if market := address or (not store.exists() and community.market.address):
        lines, currency = asyncio.run(ask(option_value("--address", check_address, market)))
    else:
        with reading_database(
            store if store.exists() else store.with_name(CONTROLLER_STORE)
        ) as ledger:
            lines = statement_lines(ledger, site, start, end)
            currency = community.currency
    result = Statement(site, start, end, zone, currency, lines)
    if as_json:
        print_json(result.document())
    else:
        result.print()
    if csv:
        write_file(csv, result.to_csv())
