"""Runs each policy over the same period from the same start, and prices all alike."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from controller.horizon import Horizon
from controller.offline.community_plan import plan_community
from controller.report.flows import Flows, SiteFlows
from controller.scenario import Member, Scenario
from controller.series.series import Timeline
from controller.workers import Workers
from simulators.backtest.closed_loop import run_closed_loop
from simulators.runs.over_grpc import on_a_fast_clock
from solver.milp.effort import Effort
from solver.planning.rolling import plan_in_windows

POLICIES = ("grid_only", "no_battery", "rule", "controller", "hindsight")

_SHORTEST_TICK = timedelta(minutes=5)
_HINDSIGHT = Effort(timedelta(seconds=20), relative_gap=1e-3)


@dataclass(frozen=True)
class Comparison:
    by_site: Mapping[str, Mapping[str, float]]
    """By policy, then by site: its bill, less the worth of what it has added to its stores."""
    flows: Flows
    """Under the controller."""
    failed_plans: int

    @property
    def cost(self) -> dict[str, float]:
        return {policy: sum(self.by_site[policy].values()) for policy in POLICIES}

    def captured(self, policy: str) -> float | None:
        """The share of the batteries' worth with hindsight that a policy gets."""
        cost = self.cost
        worth = cost["no_battery"] - cost["hindsight"]
        return (cost["no_battery"] - cost[policy]) / worth if worth > 1e-6 else None


async def compare(
    scenario: Scenario, period: Horizon, workers: Workers, on_step: Callable[[], None]
) -> Comparison:
    """`on_step` is called twice for each step."""
    scenario = on_a_fast_clock(scenario, _tick(scenario))
    bare = tuple(replace(m, site=replace(m.site, battery=None)) for m in scenario.members)
    runs = {}
    for policy, each in (("no_battery", replace(scenario, members=bare)), ("hindsight", scenario)):
        plan = await plan_community(each, period, _HINDSIGHT, workers, planner=plan_in_windows)
        runs[policy] = plan.flows(each)
    for policy in ("rule", "controller"):
        loop = await run_closed_loop(scenario, period, workers, on_step, planning=policy != "rule")
        runs[policy] = loop.flows
    by_site = {
        policy: {
            m.name: _net_cost(m, s, period)
            for m, s in zip(scenario.members, run.sites, strict=True)
        }
        for policy, run in runs.items()
    }
    grid_only = {site.name: site.grid_only_cost for site in runs["controller"].sites}
    return Comparison({"grid_only": grid_only, **by_site}, runs["controller"], loop.failed_plans)


def _tick(scenario: Scenario) -> timedelta:
    """As fine as the data, so that no reading is a mean over time that is still to come."""
    timelines = {series for series in scenario.all_series() if isinstance(series, Timeline)}
    lengths = (timedelta(seconds=float(np.median(np.diff(each.edges_s)))) for each in timelines)
    return min(scenario.step, max(min(lengths, default=scenario.step), _SHORTEST_TICK))


def _net_cost(member: Member, flows: SiteFlows, period: Horizon) -> float:
    """A plan may leave demand unserved where a simulated plant imports it, so that is paid for."""
    inputs, cost = member.inputs(period), flows.bill
    if "unserved_kw" in flows.columns:
        cost += float(inputs.hours @ (flows.columns["unserved_kw"] * inputs.buy_per_kwh))
    for level, per_kwh in member.site.with_end_values(inputs.resting_per_kwh).end_values.items():
        if level in flows.columns:
            cost -= per_kwh * float(flows.columns[level][-1] - getattr(member.initial, level))
    return cost
