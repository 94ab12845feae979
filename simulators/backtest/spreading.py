"""Spreads the closed loops of a backtest over the workers.

Sites that trade need one loop, which sends its solves out. Sites that do not are dealt into groups,
and each group's whole loop runs in a worker, so that all cores forecast and dispatch too.
"""

import asyncio
import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from functools import partial
from typing import Any, TypeAlias

from controller.inputs.horizon import Horizon
from controller.inputs.scenario import Scenario
from controller.runtime.logs import start_logging
from controller.runtime.tasks import result_of
from controller.runtime.workers import WorkerError, Workers
from controller.runtime.workers.in_place import InPlace
from simulators.backtest.closed_loop import ClosedLoop, run_closed_loop
from simulators.backtest.tally import tally
from solver.dispatch.moment import Controlled

Options: TypeAlias = Mapping[str, Any]
"""The keywords of `run_closed_loop`."""

_ANY_TIME = timedelta(days=7)
_LARGEST_GROUP = 25


async def run_policies(
    scenario: Scenario,
    period: Horizon,
    workers: Workers,
    policies: Mapping[str, Options],
    on_step: Callable[[], None],
) -> dict[str, ClosedLoop]:
    """`on_step` is called for each step of each site under each policy."""

    async def run(names: Sequence[str], options: Options, policies_served: int = 1) -> ClosedLoop:
        own, step_done = _only(names, scenario), partial(count, len(names) * policies_served)
        if believed := options.get("believed"):
            options = {**options, "believed": _only(names, believed)}
        if not (_trades(scenario) and _plans(options)):
            with suppress(WorkerError):  # Only a loop that sends its solves out outlives a crash.
                return await workers.run(_ANY_TIME, _in_a_worker, own, period, step_done, options)
        return await run_closed_loop(own, period, workers, step_done, **options)

    async def run_groups(options: Options) -> list[ClosedLoop]:
        return await asyncio.gather(*(run(names, options) for names in groups))

    groups, idle = _dealt(scenario, workers.count)
    longest_first = sorted(policies, key=lambda name: not _plans(policies[name]))
    async with tally(on_step) as count:
        *parts, alike = await asyncio.gather(
            *(run_groups(policies[name]) for name in longest_first),
            asyncio.gather(*(run(names, policies["rule"], len(policies)) for names in idle)),
        )
    done = dict(zip(longest_first, parts, strict=True))
    return {name: _joined([*done[name], *alike], scenario) for name in policies}


def _trades(scenario: Scenario) -> bool:
    return scenario.market.mode != "off" and len(scenario.members) > 1


def _plans(options: Options) -> bool:
    return bool(options.get("planning", True))


def _dealt(scenario: Scenario, cores: int) -> tuple[list[list[str]], list[list[str]]]:
    """Groups of sites, and groups of those with nothing to command, for which no policy matters."""
    names = [member.name for member in scenario.members]
    if _trades(scenario):
        return [names], []

    def groups(names: list[str]) -> list[list[str]]:
        number = min(max(cores, -(-len(names) // _LARGEST_GROUP)), len(names))
        return [names[first::number] for first in range(number)]

    idle = {member.name for member in scenario.members if not member.site.all(Controlled)}
    return groups([n for n in names if n not in idle]), groups([n for n in names if n in idle])


def _only(names: Sequence[str], scenario: Scenario) -> Scenario:
    return replace(scenario, members=tuple(m for m in scenario.members if m.name in names))


def _in_a_worker(
    scenario: Scenario, period: Horizon, on_step: Callable[[], None], options: Options
) -> ClosedLoop:
    """The alarms of a policy that makes no plans are of no use to anyone."""
    start_logging(level=logging.WARNING if _plans(options) else logging.ERROR)
    return result_of(run_closed_loop(scenario, period, InPlace(), on_step, **options))


def _joined(parts: Sequence[ClosedLoop], scenario: Scenario) -> ClosedLoop:
    sites = {site.name: site for part in parts for site in part.flows.sites}
    flows = replace(parts[0].flows, sites=[sites[member.name] for member in scenario.members])
    return ClosedLoop(flows, sum(part.failed_plans for part in parts))
