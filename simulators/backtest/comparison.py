"""Runs each policy over the same period from the same start, and prices all alike."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np

from controller.analysis.report.flows import Flows, SiteFlows, unserved_kw
from controller.inputs.horizon import Horizon
from controller.inputs.scenario import Member, Scenario
from controller.inputs.series.series import Series, Timeline
from controller.runtime.workers import Workers
from simulators.backtest.hindsight import with_hindsight
from simulators.backtest.spreading import run_policies
from simulators.runs.lateness import Burst
from simulators.runs.over_grpc import on_a_fast_clock
from solver.assets import Battery, HotWater, Orc, Site, Tank
from solver.inputs import Floats
from solver.site.asset import KINDS, Store
from solver.site.connections import SubdividedGrid

_SHORTEST_TICK = timedelta(minutes=5)


@dataclass(frozen=True)
class Comparison:
    """What each policy cost at each site, and the controller's flows."""

    by_site: Mapping[str, Mapping[str, float]]
    """By policy, then by site: its bill, less the worth of what it has added to its stores."""
    flows: Flows
    """Under the controller."""
    failed_plans: int
    missed_kwh: Mapping[str, float]
    """By policy, what deadlines were missed by."""
    unserved_kwh: Mapping[str, float]
    """By policy, that and all other demand that was not met."""

    @property
    def cost(self) -> dict[str, float]:
        return {policy: sum(costs.values()) for policy, costs in self.by_site.items()}

    def captured(self, policy: str) -> float | None:
        """The share of the batteries' worth with hindsight that a policy gets."""
        cost = self.cost
        worth = cost["no_battery"] - cost["hindsight"]
        return (cost["no_battery"] - cost[policy]) / worth if worth > 1e-6 else None


async def compare(
    scenario: Scenario,
    period: Horizon,
    workers: Workers,
    on_step: Callable[[], None],
    believed: Scenario | None = None,
) -> Comparison:
    """`on_step` is called `steps_shown` times.

    `believed` is what the controller is given in place of `scenario`, which is then the truth.
    """
    tick, burst = tick_of(scenario), Burst.needed_by(scenario) if believed else None
    scenario = on_a_fast_clock(scenario, tick)
    loops = closed_loops(scenario)
    if believed:
        loops["controller"] = {"believed": on_a_fast_clock(believed, tick)}
    metered, ticks = _tick_by_tick(scenario, period, tick)
    hindsight = without = await with_hindsight(metered, ticks, workers)
    if any(member.site.all(Battery) for member in scenario.members):
        bare = metered.with_sites(lambda site: Site(site.name, site.units, battery=None))
        without = await with_hindsight(bare, ticks, workers)
    loops = {policy: options | {"burst": burst} for policy, options in loops.items()}
    done = await run_policies(scenario, period, workers, loops, on_step)
    flows = {policy: loop.flows for policy, loop in done.items()}
    runs = {"no_battery": without, **flows, "hindsight": hindsight}
    by_site = {
        policy: {
            member.name: net_cost(member, flows, run.horizon)
            for member, flows in zip(metered.members, run.sites, strict=True)
        }
        for policy, run in runs.items()
    }
    grid_only = {site.name: site.grid_only_cost for site in runs["controller"].sites}

    def energy_kwh(power_kw: Callable[[SiteFlows], Floats]) -> dict[str, float]:
        return {
            policy: sum(float(run.horizon.hours @ power_kw(flows)) for flows in run.sites)
            for policy, run in runs.items()
        }

    return Comparison(
        {"grid_only": grid_only, **by_site},
        runs["controller"],
        done["controller"].failed_plans,
        missed_kwh=energy_kwh(_missed_kw),
        unserved_kwh=energy_kwh(lambda flows: unserved_kw(flows.columns)),
    )


def closed_loops(scenario: Scenario) -> dict[str, dict[str, Any]]:
    """How to run each policy that has no foresight. The controller is last."""
    loops: dict[str, dict[str, Any]] = {"rule": {"planning": False}}
    sites = [member.site for member in scenario.members]
    for policy, share, kind in (("flash", 1.0, Tank), ("split", 0.5, HotWater)):
        orcs = {(s.name, orc.unit): orc for s in sites if s.get(kind) for orc in s.all(Orc)}
        heat_kw = {name: share * orc.heat_for(orc.max_kw) for name, orc in orcs.items()}
        orc_kw = {
            name: max(float(orc.net_from(heat_kw[name])), orc.min_kw) for name, orc in orcs.items()
        }
        loops |= {policy: {"planning": False, "orc_kw": orc_kw}} if orcs else {}
    if any(orc.part_load for site in sites for orc in site.all(Orc)):
        loops["constant_efficiency"] = {
            "believed": scenario.with_sites(_without_part_load).with_controller(learn=False)
        }
    return loops | {"controller": {}}


def steps_shown(scenario: Scenario, period: Horizon) -> int:
    """How often `compare` says that it has made progress."""
    return len(closed_loops(scenario)) * len(scenario.members) * period.steps


def _without_part_load(site: Site) -> Site:
    return site.with_each(Orc, lambda orc: orc.model_copy(update={"part_load": (), "by_air": ()}))


def tick_of(scenario: Scenario) -> timedelta:
    """As fine as the data, so that no reading is a mean over time that is still to come."""
    leaves = {leaf for series in scenario.all_series() for leaf in series.leaves}
    timelines = (leaf for leaf in leaves if isinstance(leaf, Timeline))
    lengths = (timedelta(seconds=float(np.median(np.diff(each.edges_s)))) for each in timelines)
    return min(scenario.step, max(min(lengths, default=scenario.step), _SHORTEST_TICK))


def _tick_by_tick(scenario: Scenario, period: Horizon, tick: timedelta) -> tuple[Scenario, Horizon]:
    """As a plant is metered: import and export do not cancel within a step, which has one price."""
    if (ticks := period.step // tick) == 1:
        return scenario, period

    def by_step(name: str, series: Series) -> Series:
        is_price = name.endswith("_per_kwh")
        return Timeline(period.edges_s, series.means(period.edges_s)) if is_price else series

    def subdivided(site: Site) -> Site:
        return Site(site.name, site.units, grid=SubdividedGrid(**dict(site.grid), parts=ticks))

    finer = replace(period, step=period.step / ticks, steps=period.steps * ticks)
    scenario = scenario.with_series(by_step).with_sites(subdivided)
    return replace(scenario, step=finer.step), finer


def _missed_kw(flows: SiteFlows) -> Floats:
    columns = {kind.missed for kind in KINDS.values()} & flows.columns.keys()
    return sum((flows.columns[column] for column in columns), 0 * flows.columns["import_kw"])


def net_cost(member: Member, flows: SiteFlows, period: Horizon) -> float:
    """Unserved demand and missed deadlines are paid for, so that no policy gains by them."""
    inputs = member.inputs(period)
    cost = flows.bill + float(inputs.hours @ (_missed_kw(flows) * inputs.buy_per_kwh))
    for commodity, connection in member.site.connections.items():
        if (short_kw := flows.columns.get(connection.columns[2])) is not None:
            cost += float(inputs.hours @ (short_kw * inputs.tariff(commodity)[0]))
    for store in member.site.with_end_values(inputs).all(Store):
        # Beside units with names, one without is listed under its kind.
        levels = flows.columns.get(f"{store.unit}.{store.level}", flows.columns.get(store.level))
        if levels is not None:
            cost -= (store.end_value_per_kwh or 0.0) * float(
                levels[-1] - store.level_in(member.initial)
            )
    return cost
