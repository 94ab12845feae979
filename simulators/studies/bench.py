"""Runs a study's cases in the solver's workers, and counts them off."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, TypeVarTuple

from pydantic import ValidationError

from controller.analysis.community_plan import plan_community
from controller.analysis.report.flows import Flows
from controller.inputs.scenario.loading import scenario_of
from controller.inputs.scenario.tables import MarketMode, ScenarioTables
from controller.runtime.errors import InputError, ServiceError
from controller.runtime.workers import WorkerError, Workers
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
_ANY_START = datetime(2025, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Bench:
    workers: Workers
    progress: Callable[[int], AbstractContextManager[Callable[[], None]]]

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
        try:
            tables = ScenarioTables.model_validate(document)
        except ValidationError as failure:
            raise InputError(
                f"a plant for this data is out of range ({failure.errors()[0]['msg']}); "
                "check the files' units"
            ) from None
        scenario = scenario_of(Path("the study"), tables).with_lists_from(_ANY_START)
        plan = await plan_community(scenario, scenario.horizon(_ANY_START), _EFFORT, self.workers)
        return plan.flows(scenario)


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
