"""Reads the scenario's price and forecast files again when they change."""

import asyncio
import logging
from collections.abc import AsyncIterator, Iterable
from dataclasses import replace
from math import nan
from pathlib import Path

from controller.inputs.scenario.member import Member, Source
from controller.inputs.scenario.scenario import Scenario
from controller.inputs.scenario.sources import read_again, version_of
from controller.inputs.series.series import Constant, Series
from controller.loop.controller import Controller
from controller.loop.status import AlarmKind
from controller.runtime.clock import Clock
from controller.runtime.errors import InputError
from solver.inputs import Floats
from solver.site.connections import LIMITS

_log = logging.getLogger(__name__)
_LONGEST_WAIT_S = 5.0


async def follow_price_files(controller: Controller, clock: Clock, *, once: bool = False) -> None:
    """If a file is bad, the prices so far stay."""
    scenario, sites = controller.scenario, controller.sites
    sources = {
        (member.name, name): source
        for member in scenario.members
        for name, source in member.sources.items()
        if source.origins and name in sites[member.name].forecasts.prices
    }
    async for paths in _changes(scenario, sources.values(), once=once):
        try:
            renewed = await asyncio.to_thread(read_again, list(sources.values()), scenario.zone)
        except InputError as error:
            controller.alarms.ring(AlarmKind.PRICES, f"the prices so far are kept: {error}")
            continue
        for (site, name), series in zip(sources, renewed, strict=True):
            sites[site].republish(name, series, scenario.horizon(clock.now()))
        controller.alarms.clear(AlarmKind.PRICES)
        _log.info("read the prices again from %s", ", ".join(map(str, paths)))


async def follow_forecast_files(controller: Controller, *, once: bool = False) -> None:
    """And those of the grid's limits. If a file is bad, its series so far stays."""
    scenario = controller.scenario
    sources = {
        (member.name, name): source
        for member in scenario.members
        for name, source in {**member.forecasts, **_limits(member)}.items()
        if source.origins
    }
    async for _ in _changes(scenario, sources.values(), once=once):
        for (site, name), source in sources.items():
            what = "limit" if name in LIMITS else "forecast"
            try:
                (series,) = await asyncio.to_thread(read_again, [source], scenario.zone)
            except InputError as error:
                _log.warning("%s: the %s so far is kept: %s", site, what, error)
                continue
            forecasts = controller.sites[site].forecasts
            if name in LIMITS:
                forecasts.limits.series[name] = series
            else:
                forecasts.forecasters[name].given.series = series
            controller.sites[site].planner.outdate()


class RateFile(Series):
    """A scheme's price or premium, as its files last had it. A bad file changes nothing."""

    def __init__(self, scenario: Scenario) -> None:
        self._rate = rate = scenario.rate if scenario.rate and scenario.rate.origins else None
        self._series = rate.required if rate else Constant(nan)
        self.scenario = replace(scenario, rate=replace(rate, series=self)) if rate else scenario
        """For the market: its rate follows the files."""

    def means(self, edges_s: Floats) -> Floats:
        return self._series.means(edges_s)

    async def follow(self, *, once: bool = False) -> None:
        if (rate := self._rate) is None:
            return
        async for paths in _changes(self.scenario, [rate], once=once):
            try:
                (self._series,) = await asyncio.to_thread(read_again, [rate], self.scenario.zone)
            except InputError as error:
                _log.warning("%s: the rates so far are kept: %s", rate.key, error)
            else:
                _log.info("read the scheme's rates again from %s", ", ".join(map(str, paths)))


def _limits(member: Member) -> dict[str, Source]:
    return {key: member.sources[key] for key in LIMITS if key in member.sources}


async def _changes(
    scenario: Scenario, sources: Iterable[Source], *, once: bool
) -> AsyncIterator[list[Path]]:
    """All their files, each time that one has changed and then stopped changing.

    With `once` they are looked at now and never again. A standby's are as old as its start.
    """
    wait_s = min(scenario.controller.dispatch_every.total_seconds(), _LONGEST_WAIT_S)
    read = seen = {origin.path: origin.version for s in sources for origin in s.origins}
    if once and any(version_of(path) != version for path, version in read.items()):
        yield sorted(read)
    while seen and not once:
        await asyncio.sleep(wait_s)
        before, seen = seen, {path: version_of(path) for path in seen}
        if read != seen == before:
            read = seen
            yield sorted(read)
