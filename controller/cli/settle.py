"""`sorc settle`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.app import JsonOption, ScenarioArgument, TlsOption, option_value
from controller.runtime.errors import InputError

if TYPE_CHECKING:
    from controller.market.ledger.meter_data import Outcome


def settle(
    scenario: ScenarioArgument,
    meters: Annotated[
        Path, typer.Argument(help="Says where each member's readings are in the files (TOML).")
    ],
    since: Annotated[
        str | None, typer.Option("--from", metavar="ISO", help="Default: the first reading.")
    ] = None,
    until: Annotated[
        str | None, typer.Option("--to", metavar="ISO", help="Not included. Default: the last.")
    ] = None,
    book: Annotated[
        bool, typer.Option("--book", help="Book it. Without this, only show the differences.")
    ] = False,
    skip_gaps: Annotated[
        bool, typer.Option("--skip-gaps", help="Leave steps that a file lacks as they are.")
    ] = False,
    address: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="The market. Default: the scenario's.")
    ] = None,
    tls: TlsOption = None,
    as_json: JsonOption = False,
) -> None:
    """Hold the grid operator's meter files against the ledger, and with --book, book them.

    Example: sorc settle community.toml meters.toml --from 2026-06-01 --to 2026-07-01 --book
    """
    import asyncio

    from controller.cli.output import print_json, progress
    from controller.cli.settle_output import Settled
    from controller.inputs.horizon import parse_time
    from controller.inputs.scenario import load_scenario
    from controller.market.client import MarketClient
    from controller.market.ledger.stores import check_one_ledger, settle_in_the_store
    from controller.market.meter_files import read_meter_files
    from controller.runtime.addresses import check_addresses
    from controller.runtime.security.transport import Transport

    community = load_scenario(scenario)
    start = parse_time(since, community.zone, "--from") if since else None
    end = parse_time(until, community.zone, "--to") if until else None
    if start and end and end <= start:
        raise InputError("--to: must be after --from")
    with progress("Reading", len(community.members)) as read_one:
        files = read_meter_files(meters, community, read_one)
    data = files.within(start, end, community, skip_gaps=skip_gaps)

    async def ask() -> "Outcome":
        market = address or community.market.address or community.controller.listen
        market = option_value("--address", check_addresses, market)
        async with MarketClient(market, 1800, Transport.of(tls)) as client:
            return await client.settle(data, book=book)

    if not address:
        check_one_ledger(community, data)
    with progress("Settling", None):
        outcome = None if address else settle_in_the_store(community, data, book=book)
        result = Settled(data, outcome or asyncio.run(ask()), book, files.notes, community.zone)
    if as_json:
        print_json(result.document())
    else:
        result.print()
