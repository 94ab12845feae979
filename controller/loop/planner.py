"""Keeps one site's policy current."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import partial

import numpy as np

from controller.devices.device import Device
from controller.inputs.horizon import Horizon
from controller.loop.forecast.forecasts import Forecasts
from controller.loop.forecast.prices import Basis, NoPricesError
from controller.loop.telemetry.snapshot import Snapshot
from controller.market.bidder import Bidder
from controller.runtime.workers import WorkerError, Workers
from solver.assets import Site
from solver.dispatch.conditions import Conditions
from solver.dispatch.moment import Controlled, Moment
from solver.dispatch.policy import Policy, make_policy, policy_of
from solver.inputs import Commodity, Ensemble, Floats, Peers
from solver.milp.effort import Effort
from solver.planning.plan import Plan
from solver.risk.cautious import make_cautious_policy
from solver.site.connections import LIMITS

_GOOD_ENOUGH_GAP = 0.002
_EXACT_STEPS = 8
"""Later choices are made again, with better forecasts, before they count."""
_RETRY_AFTER = timedelta(seconds=60)
_SURPRISE = 0.3
"""Net demand has left the forecast when it is off by this share of the devices' power."""


def live_effort(solve_within: timedelta) -> Effort:
    """CBC is asked to stop well before the deadline at which its process is killed."""
    return Effort(solve_within / 2, _GOOD_ENOUGH_GAP, _EXACT_STEPS)


@dataclass(frozen=True)
class SitePlan:
    """A policy, with the time that it covers and the prices that it rests on."""

    id: str
    horizon: Horizon
    site: Site
    """Without the devices that were paused, or lost for good, when the plan was made."""
    ensemble: Ensemble
    policy: Policy
    price_bases: Sequence[int]
    """The `Basis` of each step's prices."""

    @property
    def flags(self) -> tuple[str, ...]:
        words = {Basis.PUSHED: "were pushed", Basis.ESTIMATED: "are estimates"}
        counts = {basis: self.price_bases.count(basis) for basis in words}
        notes = (f"the prices of {count} steps {words[b]}" for b, count in counts.items() if count)
        return (*self.policy.plan.flags, *notes)

    def price_basis(self, moment: datetime) -> Basis | None:
        step = self.horizon.step_at(moment)
        return None if step is None else Basis(self.price_bases[step])

    @property
    def columns(self) -> dict[str, Floats]:
        """The inputs, and the flows and levels, by name."""
        inputs, schedule = self.policy.inputs, self.policy.plan.schedule
        limits = zip(LIMITS, self.site.grid.limits_kw(inputs), strict=True)
        in_force = {key: np.asarray(limit_kw) for key, limit_kw in limits if key in inputs.own}
        return self.site.with_sums({**inputs.series, **in_force, **schedule.columns})


class Planner:
    """Says when a site needs a new plan, has one made, and keeps the last good one."""

    def __init__(self, forecasts: Forecasts, within: timedelta, risk_budget: float) -> None:
        self._forecasts = forecasts
        self.latest: SitePlan | None = None
        self.failure: str | None = None
        """Why the last attempt gave no plan."""
        self.tried: Horizon | None = None
        self._outdated = False
        self._read: set[Device] = set()
        """The devices whose readings the last attempt had."""
        self._within, self._effort, self._risk_budget = within, live_effort(within), risk_budget
        self._agreed: tuple[datetime, Mapping[Commodity, Peers]] | None = None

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
        if self.latest.site != snapshot.planned_site or then.unusual != now.unusual:
            return True
        if self._read != snapshot.readings.keys():
            return True
        return waited >= horizon.step / 4 and _surprised(self.latest, snapshot.conditions)

    async def plan(
        self, plan_id: str, horizon: Horizon, snapshot: Snapshot, workers: Workers
    ) -> tuple[SitePlan | None, str]:
        """The plan, and a word for how it went. A failure leaves the last good plan in place."""
        site, now = snapshot.planned_site, snapshot.conditions
        assert now
        self._outdated, self._read = False, set(snapshot.readings)
        # A minimum time that is all but over must not bind the whole step. Dispatch keeps it.
        state = now.state.aged(horizon.step / 20)
        try:
            now = replace(now, state=state)
            forecast = self._forecasts.forecast(site, horizon, now, snapshot.unmeasured)
            inputs, ensemble = forecast.inputs, forecast.ensemble
            if idle := snapshot.idle_columns:
                inputs = replace(inputs, idle_at_first=idle)
            if self._agreed and self._agreed[0] == horizon.start:
                inputs = replace(inputs, peers=self._agreed[1])
            making = (
                partial(make_cautious_policy, budget=self._risk_budget)
                if self._risk_budget
                else make_policy
            )
            effort = self._effort_at(horizon)
            policy = await workers.run(self._within, making, site, inputs, ensemble, effort)
        except (WorkerError, NoPricesError) as error:
            self.tried, self.failure = horizon, str(error)
            return None, error.kind if isinstance(error, WorkerError) else "failed"
        self.tried, self.failure = horizon, None
        self.latest = SitePlan(plan_id, horizon, site, ensemble, policy, forecast.price_bases)
        return self.latest, policy.plan.status

    def _effort_at(self, horizon: Horizon) -> Effort:
        """The search also starts from the last plan, so that a good find is not lost again."""
        if self.latest is None or (step := self.latest.horizon.step_at(horizon.start)) is None:
            return self._effort
        return replace(self._effort, guess=self.latest.policy.plan.schedule.on_off_from(step))

    def bidder(self, horizon: Horizon, workers: Workers) -> Bidder | None:
        """None without a plan that was made in this step."""
        if self.latest is None or self.latest.horizon.start != horizon.start:
            return None
        site, policy = self.latest.site, self.latest.policy
        return Bidder(site, policy.inputs, {0: policy.plan}, self._effort, self._within, workers)

    def agree(self, horizon: Horizon, peers: Mapping[Commodity, Peers]) -> None:
        """From now on, dispatch and any new plan in this step count on what the peers offer."""
        self._agreed = horizon.start, {key: each.over(horizon.steps) for key, each in peers.items()}
        if peers and (plan := self.latest) and plan.horizon.start == horizon.start:
            inputs = replace(plan.policy.inputs, peers=self._agreed[1])
            self.latest = replace(plan, policy=replace(plan.policy, inputs=inputs))

    async def adopt(self, plan_id: str, agreed: Plan | None, workers: Workers) -> None:
        """Follow the plan that the market took, and value the stores with the peers in mind."""
        if (alone := self.latest) and agreed:
            arguments = (alone.site, alone.policy.inputs, alone.ensemble, agreed)
            try:
                policy = await workers.run(self._within, policy_of, *arguments)
            except WorkerError:
                policy = replace(alone.policy, plan=agreed)
            self.latest = replace(alone, id=plan_id, policy=policy)


def _surprised(plan: SitePlan, now: Conditions) -> bool:
    first = {key: values.item(0) for key, values in plan.policy.inputs.series.items()}
    expected = replace(now, irradiance_w_m2=first["irradiance_w_m2"], own=first)
    units = [unit for unit in plan.site.all(Controlled) if unit.makes_power]
    devices_kw = sum(unit.rated_kw[1] for unit in units if not unit.takes_a_limit)

    def net_kw(conditions: Conditions, demand_kw: float) -> float:
        moment = Moment(plan.site, conditions, 1.0, 1.0)
        return demand_kw - sum(unit.from_the_sun_kw(moment) for unit in units)

    off_kw = net_kw(now, now.demand_kw) - net_kw(expected, first["demand_kw"])
    return 0 < _SURPRISE * devices_kw < abs(off_kw)
