"""`sorc correct`."""

from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.app import JsonOption, ScenarioArgument, TlsOption, option_value
from controller.cli.times import in_zone
from controller.runtime.errors import InputError

if TYPE_CHECKING:
    from controller.inputs.scenario import Scenario
    from controller.market.ledger.records import MeterTotal

_Energy = Annotated[float, typer.Option(min=0, max=1e7, metavar="KWH", help="In the whole step.")]


def correct(
    scenario: ScenarioArgument,
    site: Annotated[str, typer.Option(metavar="NAME", help="The member.")],
    start: Annotated[str, typer.Option(metavar="ISO", help="The step, as on its statement.")],
    import_kwh: _Energy,
    export_kwh: _Energy,
    heat: Annotated[bool, typer.Option("--heat", help="Correct the heat meter.")] = False,
    address: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="The market. Default: the scenario's.")
    ] = None,
    tls: TlsOption = None,
    as_json: JsonOption = False,
) -> None:
    """Correct what a member's meter counted in one step. It overrules every total so far.

    Example: sorc correct examples/village.toml --site bakery --start 2026-06-01T13:00
    --import-kwh 4.2 --export-kwh 0
    """
    from math import isnan

    from controller.cli.output import print_result
    from controller.inputs.horizon import parse_time
    from controller.inputs.scenario import load_scenario
    from controller.market.client import MarketClient
    from controller.market.ledger.records import MeterTotal, Source
    from controller.runtime.addresses import check_addresses
    from controller.runtime.clock import iso
    from controller.runtime.security.transport import Transport
    from controller.runtime.tasks import result_of
    from solver.inputs import Commodity

    if isnan(import_kwh + export_kwh):
        raise InputError("--import-kwh, --export-kwh: must be numbers")
    community = load_scenario(scenario)
    commodity, step = (
        Commodity.HEAT if heat else Commodity.POWER,
        parse_time(start, community.zone, "--start"),
    )
    total = MeterTotal(
        site, commodity, step, None, import_kwh, export_kwh, revision=None, source=Source.OPERATOR
    )

    async def send() -> bool:
        if not address and (changed := await _into_the_store(community, total)) is not None:
            return changed
        market = address or community.market.address or community.controller.listen
        market = option_value("--address", check_addresses, market)
        async with MarketClient(market, 60, Transport.of(tls)) as client:
            return any(await client.submit_totals([total]))

    try:
        changed = result_of(send())
    except InputError as error:
        cause = str(error).replace("buy_per_kwh: is needed, as", "start:")
        raise InputError(cause.replace("totals[0].", "--")) from None
    outcome = "is corrected" if changed else "already had these figures"
    text = f"The step from {iso(step)} {outcome}: {import_kwh:g} kWh in, {export_kwh:g} kWh out."
    print_result(
        {"changed": changed, "start": iso(step)}, in_zone(text, community.zone), as_json=as_json
    )


async def _into_the_store(community: "Scenario", total: "MeterTotal") -> bool | None:
    """None if the ledger is on another machine, or its service is running."""
    from contextlib import ExitStack

    from controller.market.exchange import Exchange
    from controller.market.ledger.ledger import Ledger
    from controller.runtime.clock import Clock
    from controller.runtime.store.connection import StoreInUseError
    from controller.runtime.store.database import (
        CONTROLLER_STORE,
        MARKET_STORE,
        open_database,
    )
    from controller.runtime.workers import Workers

    path = community.store(MARKET_STORE if community.market.address else CONTROLLER_STORE)
    if not path.exists():
        return None
    for feed in community.price_feeds:
        feed.recall()
    with ExitStack() as stack:
        try:
            database = stack.enter_context(open_database(path, alone=True))
        except StoreInUseError:
            return None
        async with Workers(1) as workers:
            ledger = await Ledger.open(database, community, workers, (clock := Clock()).now())
            exchange = Exchange(community, workers, clock, ledger)
            exchange.check_totals([total])
            return (await exchange.submit_totals([total]))[0]
