"""Runs a study's cases in the solver's workers, and counts them off."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, TypeVarTuple

import numpy as np
from pydantic import ValidationError

from controller.analysis.community_plan import plan_community
from controller.analysis.report.flows import Flows, SiteFlows, unserved_kw
from controller.inputs.scenario import Scenario
from controller.inputs.scenario.loading import scenario_of
from controller.inputs.scenario.tables import MarketMode, ScenarioTables
from controller.runtime.errors import InputError, ServiceError
from controller.runtime.workers import WorkerError, Workers
from simulators.backtest.closed_loop import run_closed_loop
from simulators.runs.over_grpc import on_a_fast_clock
from simulators.studies.data import Data
from simulators.studies.findings import percent
from simulators.studies.periods import Period
from solver.milp.effort import Effort

Case = TypeVarTuple("Case")
Result = TypeVar("Result")
SiteKeys: TypeAlias = dict[str, Any]
"""A site's table, as a scenario file has it."""

_EFFORT = Effort(timedelta(seconds=10), relative_gap=1e-4, exact_steps=8)
_CASE_WITHIN = timedelta(minutes=5)
_SEEN_DAYS = 14
_ANY_START = datetime(2025, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Bench:
    workers: Workers
    progress: Callable[[int], AbstractContextManager[Callable[[], None]]]
    unserved_kwh: list[float] = field(default_factory=list)
    """Of each plan or run of the loop so far."""

    @property
    def notes(self) -> list[str]:
        """What must stand beside any saving that a study shows."""
        if short_kwh := [kwh for kwh in self.unserved_kwh if kwh >= 0.05]:
            runs = f"{len(short_kwh):,} of {len(self.unserved_kwh):,} runs"
            return [f"Demand went unserved in {runs}: at most {max(short_kwh):,.1f} kWh in one."]
        return ["No demand went unserved."] if self.unserved_kwh else []

    async def each(
        self, cases: Iterable[tuple[*Case]], run: Callable[[*Case], Awaitable[Result]]
    ) -> dict[tuple[*Case], Result]:
        cases = list(cases)
        with self.progress(len(cases)) as advance:

            async def counted(case: tuple[*Case]) -> Result:
                result = await run(*case)
                advance()
                return result

            return dict(zip(cases, await asyncio.gather(*map(counted, cases)), strict=True))

    async def call(self, function: Callable[..., Result], *arguments: object) -> Result:
        try:
            return await self.workers.run(_CASE_WITHIN, function, *arguments)
        except WorkerError as error:
            raise ServiceError(f"a case has no result: {error}") from None

    async def plan(
        self, data: Data, period: Period, sites: Sequence[SiteKeys], mode: MarketMode = "off"
    ) -> Flows:
        """What `sorc plan` makes of these sites, with perfect foresight."""
        document = {
            "horizon": {"steps": len(period.steps)},
            "market": {"mode": mode},
            "grid": {
                "buy_per_kwh": data.buy_per_kwh[period.steps].tolist(),
                "sell_per_kwh": data.sell_per_kwh[period.steps].tolist(),
            },
            "sites": list(sites),
        }
        scenario = _scenario(document).with_lists_from(_ANY_START)
        plan = await plan_community(scenario, scenario.horizon(_ANY_START), _EFFORT, self.workers)
        return self._noted(plan.flows(scenario))

    async def control(
        self, data: Data, period: Period, site: SiteKeys, per_hour: int = 1
    ) -> SiteFlows:
        """What the real loop does with one site, whose series are arrays over the whole calendar.

        It has seen up to two weeks before the period, and takes `per_hour` steps in an hour.
        """
        first = day = int(period.steps[0]) // 24
        while day - first < _SEEN_DAYS and first - 1 in data.calendar.whole_days:
            first -= 1
        known = slice(24 * first, int(period.steps[-1]) + 1)

        def listed(keys: Any) -> Any:
            if isinstance(keys, dict):
                return {key: listed(each) for key, each in keys.items()}
            return keys[known].repeat(per_hour).tolist() if isinstance(keys, np.ndarray) else keys

        grid = {"buy_per_kwh": data.buy_per_kwh, "sell_per_kwh": data.sell_per_kwh}
        horizon = {"steps": (known.stop - known.start) * per_hour, "step": f"{60 // per_hour}min"}
        document = {"horizon": horizon, "market": {"mode": "off"}, "grid": listed(grid)}
        scenario = _scenario(document | {"sites": [{"name": "house", **listed(site)}]})
        scenario = scenario.with_lists_from(_ANY_START - timedelta(days=day - first))
        scenario = on_a_fast_clock(replace(scenario, steps=min(24 * per_hour, 48)), scenario.step)
        steps = scenario.horizon(_ANY_START, len(period.steps) * per_hour)
        return self._noted((await run_closed_loop(scenario, steps, self.workers)).flows).sites[0]

    def _noted(self, flows: Flows) -> Flows:
        short_kw = sum(unserved_kw(site.columns) for site in flows.sites)
        self.unserved_kwh.append(float((flows.horizon.hours * short_kw).sum()))
        return flows


def _scenario(document: Mapping[str, object]) -> Scenario:
    try:
        return scenario_of(Path("the study"), ScenarioTables.model_validate(document))
    except ValidationError as failure:
        raise InputError(
            f"a plant for this data is out of range ({failure.errors()[0]['msg']}); "
            "check the files' units"
        ) from None


@dataclass(frozen=True)
class Totals:
    """Over all sites of some hourly plans."""

    plans: Sequence[Flows]

    @property
    def cost(self) -> float:
        return sum(site.bill for plan in self.plans for site in plan.sites)

    @property
    def grid_only_cost(self) -> float:
        return sum(site.grid_only_cost for plan in self.plans for site in plan.sites)

    @property
    def saving_percent(self) -> float | None:
        return percent(self.grid_only_cost - self.cost, self.grid_only_cost)

    def kwh(self, column: str, name: str | None = None) -> float:
        sites = (site for plan in self.plans for site in plan.sites if name in (None, site.name))
        return sum(float(site.columns[column].sum()) for site in sites if column in site.columns)
