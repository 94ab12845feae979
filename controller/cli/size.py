"""`sorc size`."""

from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.app import JsonOption, MarketOption, ScenarioArgument, StartOption, option_value
from controller.cli.plan import TimeLimitOption

if TYPE_CHECKING:
    from controller.analysis.sizing import Sizing


def size(
    scenario: ScenarioArgument,
    start: StartOption = None,
    days: Annotated[
        int | None, typer.Option(min=1, max=732, help="Default: what the files cover, up to 365.")
    ] = None,
    typical_days: Annotated[
        int, typer.Option(min=0, max=366, help="How many days stand for them. 0: use all.")
    ] = 12,
    market: MarketOption = None,
    time_limit: TimeLimitOption = "5min",
    as_json: JsonOption = False,
) -> None:
    """Choose the sizes of collectors, tanks, ORCs, batteries and boilers at the least cost a year.

    Example: sorc size examples/heat-network.toml
    """
    from controller.analysis.sizing import size_community
    from controller.cli.output import print_json, progress
    from controller.cli.size_output import print_period, print_sizing, sizing_document
    from controller.inputs.scenario import load_scenario
    from controller.inputs.scenario.period import period_of
    from controller.runtime.tasks import result_of
    from controller.runtime.workers import Workers
    from solver.milp.effort import Effort
    from solver.parameters import parse_duration

    effort = Effort(option_value("--time-limit", parse_duration, time_limit))
    given = load_scenario(scenario).with_mode(market)
    community, period = period_of(given, start, days, forecasts=False)

    async def choose() -> "Sizing":
        with progress("Sizing", 2) as advance:
            async with Workers(
                community.controller.workers, community.controller.ray_address
            ) as workers:
                return await size_community(
                    community, period, typical_days, effort, workers, advance
                )

    result = result_of(choose())
    if as_json:
        print_json(sizing_document(result, community.currency))
    else:
        print_sizing(result, community.currency)
        print_period(period, community.zone)
