"""The best that a community could have done over a period, had it known everything."""

from dataclasses import replace
from datetime import timedelta

from controller.analysis.community_plan import CommunityPlan, plan_community, priced
from controller.analysis.report.flows import Flows
from controller.inputs.horizon import Horizon
from controller.inputs.scenario import Scenario
from controller.runtime.workers import Workers
from solver.market import clear
from solver.market.bids import Agreement
from solver.market.formula import traded
from solver.milp.effort import Effort
from solver.planning.bidding import bid_of
from solver.planning.plan import check_schedule
from solver.planning.rolling import plan_in_windows
from solver.schedule import Schedule

_EFFORT = Effort(timedelta(seconds=3), relative_gap=1e-3)
_KEPT, _AHEAD = timedelta(days=7), timedelta(days=2)


async def with_hindsight(scenario: Scenario, period: Horizon, workers: Workers) -> Flows:
    if scenario.market.mode == "coordinated" and period.end - period.start > _KEPT + _AHEAD:
        return (await _coordinated_by_weeks(scenario, period, workers)).flows(scenario)
    plan = await plan_community(scenario, period, _EFFORT, workers, planner=plan_in_windows)
    return plan.flows(scenario)


async def _coordinated_by_weeks(
    scenario: Scenario, period: Horizon, workers: Workers
) -> CommunityPlan:
    """Members' bills are without transfers, which leaves their sum as it is."""
    kept, ahead = _KEPT // period.step, _AHEAD // period.step
    whole = [member.inputs(period) for member in scenario.members]
    states = [each.state for each in whole]
    parts = [list[Schedule]() for _ in whole]
    for first in range(0, period.steps, kept):
        steps = min(kept + ahead, period.steps - first)
        inputs = [
            replace(each.part(first, first + steps), state=state)
            for each, state in zip(whole, states, strict=True)
        ]
        seen = (
            scenario
            if first + steps == period.steps
            else scenario.with_sites(lambda site: site.without_end_values())
        )
        window = scenario.horizon(period.start_of(first), steps)
        plan = await plan_community(
            seen, window, _EFFORT, workers, planner=plan_in_windows, inputs=inputs
        )
        for own, member in zip(parts, plan.members, strict=True):
            own.append(member.plan.schedule.part(0, kept))
        states = [
            member.site.state_after(own[-1], each.part(0, kept))
            for member, own, each in zip(scenario.members, parts, inputs, strict=True)
        ]
    sites = [member.site for member in scenario.members]
    plans = list(map(check_schedule, sites, whole, map(Schedule.joined, parts)))
    positions = [position for bid in map(bid_of, sites, whole, plans) for position in bid.positions]
    positions = traded(positions, scenario.formula(period.edges_s))
    trades = await workers.run(
        timedelta(hours=1), clear, positions, scenario.terms, period.hours.tolist()
    )
    return priced(scenario, period, whole, plans, Agreement(trades))
