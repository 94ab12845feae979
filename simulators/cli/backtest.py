"""`sorc-sim backtest`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.app import JsonOption, MarketOption, ReportOption, ScenarioArgument, StartOption
from simulators.cli.demo import DaysOption

if TYPE_CHECKING:
    from simulators.backtest.comparison import Comparison


class PlantChoice(StrEnum):
    IDEAL = "ideal"
    DETAILED = "detailed"


def backtest(
    scenario: ScenarioArgument,
    start: StartOption = None,
    days: DaysOption = 7,
    market: MarketOption = None,
    plant: Annotated[
        PlantChoice | None,
        typer.Option(
            help="ideal: the planner's own equations. detailed: a machine model. "
            "Default: ideal, or what --truth says."
        ),
    ] = None,
    truth: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The plant as it really is, if not as SCENARIO says."),
    ] = None,
    report: ReportOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run the loop over recorded data without foresight, against simpler policies and hindsight.

    Example: sorc-sim backtest examples/village.toml --days 7 --report report
    """
    import logging

    from controller.analysis.report.writing import check_writable, write_report
    from controller.cli.output import print_json, progress
    from controller.inputs.scenario import load_scenario
    from controller.inputs.scenario.period import during, period_of
    from controller.runtime.logs import start_logging
    from controller.runtime.tasks import result_of
    from controller.runtime.workers import Workers
    from simulators.backtest.comparison import compare, steps_shown
    from simulators.backtest.plants import true_plant, with_plant
    from simulators.cli.backtest_output import backtest_blocks, backtest_document, print_backtest

    start_logging(level=logging.WARNING)
    check_writable(report)
    given = load_scenario(scenario).with_mode(market)
    if truth:
        community = true_plant(load_scenario(truth), given, plant)
    else:
        community = with_plant(given, plant or PlantChoice.IDEAL)
    community, period = period_of(community, start, days)
    believed = during(given, period) if truth else None

    async def run() -> "Comparison":
        with progress("Backtesting", steps_shown(community, period)) as advance:
            async with Workers(
                community.controller.workers, community.controller.ray_address
            ) as workers:
                return await compare(community, period, workers, advance, believed)

    result = result_of(run())
    if as_json:
        print_json(backtest_document(result))
    else:
        print_backtest(result)
    if report:
        write_report(report, f"Backtest of {scenario.stem}", result.flows, backtest_blocks(result))
