"""`sorc risk`."""

from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.app import JsonOption, MarketOption, ScenarioArgument, StartOption, option_value
from controller.cli.plan import StepsOption, TimeLimitOption
from controller.runtime.errors import InputError

if TYPE_CHECKING:
    from controller.analysis.monte_carlo import Outcome
    from controller.analysis.risk import Risk


def risk(
    scenario: ScenarioArgument,
    budget: Annotated[float, typer.Option(help="A share of the base cost's magnitude.")] = 0.05,
    start: StartOption = None,
    steps: StepsOption = None,
    market: MarketOption = None,
    points: Annotated[int, typer.Option(min=2, max=101, help="On each Pareto front.")] = 7,
    draws: Annotated[int, typer.Option(min=0, max=10_000, help="For a Monte Carlo check.")] = 0,
    seed: Annotated[int, typer.Option(min=0, help="For the draws.")] = 0,
    demand_error: Annotated[float, typer.Option(help="The draws' standard deviation.")] = 0.1,
    solar_error: Annotated[float, typer.Option(help="The draws' standard deviation.")] = 0.2,
    time_limit: TimeLimitOption = "5s",
    as_json: JsonOption = False,
) -> None:
    """Find how much more demand, or less sun, a plan can take within a budget (IGDT).

    Example: sorc risk examples/village.toml --budget 0.05 --draws 200
    """
    from controller.analysis.monte_carlo import PLANS, Errors, monte_carlo
    from controller.analysis.risk import Assessor
    from controller.cli.output import print_json, progress
    from controller.cli.risk_output import print_risk, risk_document
    from controller.inputs.scenario import load_scenario
    from controller.runtime.tasks import result_of
    from controller.runtime.workers import Workers
    from solver.milp.effort import Effort
    from solver.parameters import parse_duration
    from solver.risk.igdt import Point

    for name, share, most in (
        ("budget", budget, 100),
        ("demand-error", demand_error, 1),
        ("solar-error", solar_error, 1),
    ):
        if not 0 <= share <= most:
            raise InputError(f"--{name}: must be a share from 0 to {most}, such as 0.05")
    effort = Effort(option_value("--time-limit", parse_duration, time_limit))
    community, horizon = load_scenario(scenario).with_mode(market).foreseen(start, steps)

    async def assess() -> "tuple[Risk, dict[str, Outcome]]":
        async with Workers(
            community.controller.workers, community.controller.ray_address
        ) as workers:
            with progress("Searching", None) as advance:
                found = await Assessor(community, horizon, effort, workers, advance).assess(
                    budget, points
                )
            if not draws:
                return found, {}
            feared = found.robustness.compromise or Point(0, 0)
            errors = Errors(demand_error, solar_error)
            with progress("Drawing", len(PLANS) * len(community.members)) as advance:
                return found, await monte_carlo(
                    community, horizon, feared, budget, errors, draws, seed, workers, advance
                )

    found, outcomes = result_of(assess())
    if as_json:
        print_json(risk_document(found, outcomes, community.currency))
    else:
        print_risk(found, outcomes, community.currency)
