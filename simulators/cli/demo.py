"""`sorc-sim demo`."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli.app import JsonOption, MarketOption, ReportOption, StartOption

DaysOption = Annotated[int, typer.Option(min=1, max=732, help="How many days to simulate.")]


def demo(
    scenario: Annotated[
        Path | None, typer.Argument(help="A scenario file. Default: the built-in community.")
    ] = None,
    start: StartOption = None,
    days: DaysOption = 7,
    market: MarketOption = None,
    serve: Annotated[
        bool, typer.Option("--serve", help="Serve the live page and /metrics until Ctrl-C.")
    ] = False,
    report: ReportOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run the controller, the market and simulated plants over real gRPC, on a fast clock.

    Example: sorc-sim demo --days 2
    """
    import asyncio
    import logging
    import sys
    from zoneinfo import ZoneInfo

    from controller.analysis.report.blocks import text
    from controller.analysis.report.writing import check_writable, write_report
    from controller.cli.output import print_json, progress
    from controller.inputs.horizon import parse_time
    from controller.inputs.scenario import load_scenario
    from controller.inputs.scenario.period import period_of
    from controller.runtime.logs import start_logging
    from controller.runtime.tasks import stop_signal
    from simulators.cli.demo_output import demo_document, print_demo
    from simulators.runs.over_grpc import over_grpc

    start_logging(level=logging.WARNING)
    check_writable(report)
    if scenario:
        community, origin = load_scenario(scenario), ""
    else:
        from simulators.demo.generated import DEFAULT_START, ORIGIN, built_in_community

        start, origin = start or DEFAULT_START, ORIGIN
        community = built_in_community(parse_time(start, ZoneInfo("UTC"), "--start"), days)
    community, period = period_of(community.with_mode(market), start, days)

    async def run() -> None:
        async with over_grpc(community, period, at_its_addresses=serve) as system:
            if serve:
                typer.echo(f"The live page and /metrics are on {system.web_url}", err=True)
            with progress("Simulating", period.steps) as advance:
                result = await system.run(advance)
            if as_json:
                print_json(demo_document(result, origin))
            else:
                print_demo(result, origin)
            if report:
                write_report(report, "Demo", result.flows, [text(origin)] if origin else [])
            if serve:
                sys.stdout.flush()
                stopped = stop_signal()
                typer.echo("The clock has stopped. Serving until Ctrl-C.", err=True)
                await stopped.wait()

    asyncio.run(run())
