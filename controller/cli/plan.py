"""`sorc plan`."""

from typing import Annotated

import typer

from controller.cli.app import (
    JsonOption,
    MarketOption,
    ReportOption,
    ScenarioArgument,
    StartOption,
    option_value,
)

StepsOption = Annotated[
    int | None, typer.Option(min=1, max=10_000, help="How many steps, in place of horizon.steps.")
]
TimeLimitOption = Annotated[
    str, typer.Option(metavar="DURATION", help="How long to search for each optimum.")
]


def plan(
    scenario: ScenarioArgument,
    start: StartOption = None,
    steps: StepsOption = None,
    market: MarketOption = None,
    time_limit: TimeLimitOption = "60s",
    report: ReportOption = None,
    as_json: JsonOption = False,
) -> None:
    """Make one optimal schedule, with its trades.

    Example: sorc plan examples/village.toml --market off --json
    """
    from controller.analysis.community_plan import CommunityPlan, plan_community
    from controller.analysis.report.writing import check_writable, write_report
    from controller.cli.output import print_json, progress
    from controller.cli.plan_output import plan_document, print_plan
    from controller.inputs.scenario import load_scenario
    from controller.runtime.tasks import result_of
    from controller.runtime.workers import Workers
    from solver.milp.effort import Effort
    from solver.parameters import parse_duration

    check_writable(report)
    effort = Effort(option_value("--time-limit", parse_duration, time_limit))
    community, horizon = load_scenario(scenario).with_mode(market).foreseen(start, steps)

    async def solve() -> CommunityPlan:
        with progress("Planning", len(community.members)) as advance:
            async with Workers(
                community.controller.workers, community.controller.ray_address
            ) as workers:
                return await plan_community(community, horizon, effort, workers, advance)

    result = result_of(solve())
    if as_json:
        print_json(plan_document(result, community))
    else:
        print_plan(result, community)
    if report:
        write_report(report, f"Plan for {scenario.stem}", result.flows(community))
