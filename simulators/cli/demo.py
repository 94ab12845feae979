"""`sorc-sim demo`."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli.app import JsonOption, MarketOption, StartOption

DaysOption = Annotated[int, typer.Option(min=1, max=732, help="How many days to simulate.")]


def demo(
    scenario: Annotated[
        Path | None, typer.Argument(help="A scenario file. Default: the built-in community.")
    ] = None,
    start: StartOption = None,
    days: DaysOption = 7,
    market: MarketOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run the controller, the market and simulated plants over real gRPC, on a fast clock.

    Example: sorc-sim demo --days 2
    """
    import asyncio
    import logging
    from zoneinfo import ZoneInfo

    from controller.cli.output import print_json, progress
    from controller.horizon import parse_time
    from controller.logs import start_logging
    from controller.scenario import load_scenario
    from simulators.cli.demo_output import demo_document, print_demo
    from simulators.runs.over_grpc import run_over_grpc
    from simulators.runs.period import simulated_period

    start_logging(level=logging.WARNING)
    if scenario:
        community, origin = load_scenario(scenario), ""
    else:
        from simulators.demo.generated import DEFAULT_START, ORIGIN, built_in_community

        start, origin = start or DEFAULT_START, ORIGIN
        community = built_in_community(parse_time(start, ZoneInfo("UTC"), "--start"), days)
    community, period = simulated_period(community.with_mode(market), start, days)
    with progress("Simulating", period.steps) as advance:
        run = asyncio.run(run_over_grpc(community, period, advance))
    document = demo_document(run, community, period, origin)
    if as_json:
        print_json(document)
    else:
        print_demo(document)
