"""Keeps one site's policy current."""

from dataclasses import dataclass, replace
from datetime import timedelta

from controller.forecast.outlook import Outlook
from controller.forecast.prices import NoPricesError
from controller.horizon import Horizon
from controller.scenario import Member, Scenario
from controller.telemetry.telemetry import Snapshot
from controller.workers import WorkerError, Workers
from solver.assets import Site
from solver.dispatch.conditions import Conditions, solar_heat_kw
from solver.dispatch.policy import Policy, make_policy
from solver.inputs import SERIES, Floats
from solver.market import Position
from solver.milp.effort import Effort

_GOOD_ENOUGH_GAP = 0.002
_RETRY_AFTER = timedelta(seconds=60)
_SURPRISE = 0.3
"""Net demand has left the forecast when it is off by this share of the devices' power."""


@dataclass(frozen=True)
class SitePlan:
    id: str
    horizon: Horizon
    site: Site
    """As it could be read when the plan was made."""
    policy: Policy
    flags: tuple[str, ...]

    @property
    def columns(self) -> dict[str, Floats]:
        """The inputs, and the flows and levels, by name."""
        inputs, schedule = self.policy.inputs, self.policy.plan.schedule
        given = {name: getattr(inputs, name) for name in SERIES}
        return given | {name: getattr(schedule, name) for name in self.site.columns}

    @property
    def position(self) -> Position:
        return self.policy.plan.position(self.site.name, self.policy.inputs)


class Planner:
    def __init__(self, member: Member, scenario: Scenario) -> None:
        self.outlook = Outlook(member, scenario)
        self.latest: SitePlan | None = None
        self.failure: str | None = None
        """Why the last attempt gave no plan."""
        self.tried: Horizon | None = None
        self._outdated = False
        self._within = scenario.controller.solve_within

    def outdate(self) -> None:
        """Ask for a new plan at the next tick."""
        self._outdated = True

    def due(self, horizon: Horizon, snapshot: Snapshot) -> bool:
        if snapshot.conditions is None:
            return False
        if self._outdated or self.tried is None or self.tried.start != horizon.start:
            return True
        waited = abs(horizon.now - self.tried.now)
        if self.failure or self.latest is None:
            return waited >= _RETRY_AFTER
        then, now = self.latest.policy.inputs.state, snapshot.conditions.state
        if self.latest.site != snapshot.site or then.orc_tripped != now.orc_tripped:
            return True
        return waited >= horizon.step / 4 and _surprised(self.latest, snapshot.conditions)

    async def plan(
        self, plan_id: str, horizon: Horizon, snapshot: Snapshot, workers: Workers
    ) -> tuple[SitePlan | None, str]:
        """The plan, and a word for how it went. A failure leaves the last good plan in place."""
        site, now = snapshot.site, snapshot.conditions
        assert now
        self._outdated = False
        # A minimum time that is all but over must not bind the whole step. Dispatch keeps it.
        state = replace(now.state, orc_since=now.state.orc_since + horizon.step / 20)
        # CBC is asked to stop well before the deadline at which its process is killed.
        effort = Effort(self._within / 2, _GOOD_ENOUGH_GAP)
        try:
            forecast = self.outlook.forecast(horizon, replace(now, state=state))
            policy = await workers.run(
                self._within, make_policy, site, forecast.inputs, forecast.ensemble, effort
            )
        except (WorkerError, NoPricesError) as error:
            self.tried, self.failure = horizon, str(error)
            return None, error.kind if isinstance(error, WorkerError) else "failed"
        flags = policy.plan.flags
        if forecast.estimated_prices:
            flags += (f"the prices of {forecast.estimated_prices} steps are estimates",)
        self.tried, self.failure = horizon, None
        self.latest = SitePlan(plan_id, horizon, site, policy, flags)
        return self.latest, policy.plan.status


def _surprised(plan: SitePlan, now: Conditions) -> bool:
    site, inputs = plan.site, plan.policy.inputs
    devices_kw = (site.orc.max_kw if site.orc else 0) + (
        site.battery.discharge_kw if site.battery else 0
    )
    off_kw = now.demand_kw - now.pv_available_kw - inputs.demand_kw[0] + inputs.pv_available_kw[0]
    if site.orc:
        expected = replace(now, irradiance_w_m2=float(inputs.irradiance_w_m2[0]))
        off_kw -= (solar_heat_kw(site, now) - solar_heat_kw(site, expected)) * site.orc.efficiency
    return bool(0 < _SURPRISE * devices_kw < abs(off_kw))
