"""The gRPC service for operators."""

import asyncio
import logging
from collections.abc import Iterable
from datetime import timedelta

from controller.analysis.report.flows import unserved_kw
from controller.devices.kinds import device_called
from controller.inputs.feeds.feed import Feed
from controller.inputs.feeds.service import utc
from controller.loop.controller import Controller
from controller.loop.journal.orphans import OrphanedPauses
from controller.loop.orders import Action, Order
from controller.loop.planner import SitePlan
from controller.loop.site_loop import SiteLoop
from controller.loop.status import Alarm, GridStatus, SiteStatus
from controller.runtime.clock import Clock
from controller.runtime.errors import InputError
from controller.runtime.rpc.calls import Method, NotFoundError
from controller.runtime.rpc.fields import duration, duration_field, site_field, timestamp
from controller.runtime.rpc.server import Service
from controller.runtime.security.callers import ANY_ROLE, Caller, Role
from controller.service.standby.service import LeadershipService
from solver.dispatch.moment import Controlled
from solver.parameters import LARGEST
from solver.schedule import by_kind
from solver.site.connections import LIMITS
from sorc.v1 import operate_pb2 as pb

_log = logging.getLogger(__name__)

_OVERRIDE_LASTS = timedelta(milliseconds=1), timedelta(hours=24)
_LIMIT_LASTS = timedelta(milliseconds=1), timedelta(days=31)


class OperateService:
    def __init__(
        self,
        controller: Controller,
        clock: Clock,
        orphans: OrphanedPauses | None = None,
        leadership: LeadershipService | None = None,
    ) -> None:
        self._leadership = leadership
        self._controller, self._clock = controller, clock
        self._orphans = orphans or OrphanedPauses(controller.sites, controller.alarms)
        self.service = Service(
            pb.DESCRIPTOR.services_by_name["OperateService"],
            {
                "GetStatus": Method(self.get_status, ANY_ROLE),
                "GetPlan": Method(self.get_plan, ANY_ROLE),
                "Replan": Method(self.replan, [Role.OPERATOR]),
                "Pause": Method(self.pause, [Role.OPERATOR]),
                "Resume": Method(self.resume, [Role.OPERATOR]),
                "Override": Method(self.override, [Role.OPERATOR]),
                "LimitGrid": Method(self.limit_grid, [Role.OPERATOR]),
                "LiftGridLimits": Method(self.lift_grid_limits, [Role.OPERATOR]),
            },
        )

    async def get_status(
        self, request: pb.GetStatusRequest, caller: Caller
    ) -> pb.GetStatusResponse:
        status = self._controller.status()
        return pb.GetStatusResponse(
            controller_id=status.controller_id,
            shadow=status.shadow,
            planned_at=timestamp(status.planned_at),
            dispatched_at=timestamp(status.dispatched_at),
            sites=[
                _site_status(site.status, site.planner.latest)
                for site in self._sites(request.site or caller.site or "", caller)
            ],
            alarms=_alarms(status.alarms),
            timezone=self._controller.scenario.zone.key,
            feeds=map(_feed_status, self._controller.scenario.live_feeds),
            leadership=self._leadership.leadership() if self._leadership else None,
        )

    async def get_plan(self, request: pb.GetPlanRequest, caller: Caller) -> pb.GetPlanResponse:
        caller.require_site(request.site)
        latest = site_field(request.site, self._controller.sites).planner.latest
        if latest is None:
            raise NotFoundError(f"site {request.site!r} has no plan yet")
        plan, columns = latest.policy.plan, latest.columns
        return pb.GetPlanResponse(
            plan_id=latest.id,
            planned_at=timestamp(latest.horizon.now),
            start=timestamp(latest.horizon.start),
            step=duration(latest.horizon.step),
            objective=plan.objective,
            gap=plan.gap,
            flags=latest.flags,
            columns=[pb.PlanColumn(name=name, values=values) for name, values in columns.items()],
        )

    async def replan(self, _: pb.ReplanRequest, caller: Caller) -> pb.ReplanResponse:
        for site in self._sites("", caller):
            site.planner.outdate()
        await self._controller.plan(self._clock.now())
        return pb.ReplanResponse()

    async def pause(self, request: pb.PauseRequest, caller: Caller) -> pb.PauseResponse:
        await self._give(Order(self._clock.now(), caller.name, request.site, Action.PAUSE), caller)
        return pb.PauseResponse()

    async def resume(self, request: pb.ResumeRequest, caller: Caller) -> pb.ResumeResponse:
        await self._give(Order(self._clock.now(), caller.name, request.site, Action.RESUME), caller)
        return pb.ResumeResponse()

    async def override(self, request: pb.OverrideRequest, caller: Caller) -> pb.OverrideResponse:
        site = site_field(request.site, self._controller.sites)
        now = self._clock.now()
        if (device := device_called(request.device, site.controllable)) is None:
            has = ", ".join(site.controllable) or "none that takes setpoints"
            raise InputError(
                f"device: must be one of the site's ({has}), not {request.device!r:.40}"
            )
        unit = device.unit_in(site.site, Controlled)
        lowest_kw, highest_kw = unit.min_load_kw or unit.rated_kw[0] + 0.0, unit.rated_kw[1]
        stopped = request.power_kw == 0
        if not request.HasField("power_kw") or not (
            stopped or lowest_kw <= request.power_kw <= highest_kw
        ):
            raise InputError(f"power_kw: must be from {lowest_kw:g} to {highest_kw:g} kW")
        if site.is_paused:
            raise InputError(
                f"site {site.name!r} is paused, so nothing would move; resume it first"
            )
        until = now + duration_field(request, "duration", *_OVERRIDE_LASTS)
        what = (Action.OVERRIDE, device, request.power_kw, until)
        await self._give(Order(now, caller.name, site.name, *what), caller)
        return pb.OverrideResponse(until=timestamp(until), shadow=self._controller.shadow)

    async def limit_grid(
        self, request: pb.LimitGridRequest, caller: Caller
    ) -> pb.LimitGridResponse:
        sites, now = self._sites(request.site, caller), self._clock.now()
        limits = {f.name: value for f, value in request.ListFields() if f.name in LIMITS}
        if not limits:
            raise InputError(f"{', '.join(LIMITS)}: at least one is required")
        for key, limit_kw in limits.items():
            if not 0 <= limit_kw <= LARGEST:
                raise InputError(f"{key}: must be from 0 to {LARGEST:,.0f} kW, not {limit_kw:g}")
        until = now + duration_field(request, "duration", *_LIMIT_LASTS)
        for key, limit_kw in limits.items():
            order = Order(now, caller.name, request.site, Action.LIMIT, key, limit_kw, until)
            await self._give(order, caller)
        idle = [site.name for site in sites if site.is_paused or self._controller.shadow]
        return pb.LimitGridResponse(until=timestamp(until), uncontrolled_sites=idle)

    async def lift_grid_limits(
        self, request: pb.LiftGridLimitsRequest, caller: Caller
    ) -> pb.LiftGridLimitsResponse:
        now = self._clock.now()
        for key in LIMITS:
            order = Order(now, caller.name, request.site, Action.LIMIT, key, None, now)
            await self._give(order, caller)
        return pb.LiftGridLimitsResponse()

    async def _give(self, order: Order, caller: Caller) -> None:
        if order.action == Action.RESUME and order.site in self._orphans.sites:
            caller.require_site(order.site)
        else:
            self._sites(order.site, caller)
        # A caller may give up on a slow store. What the store then keeps must still take effect.
        keeping = asyncio.create_task(self._keep_and_take(order))
        keeping.add_done_callback(lambda done: done.cancelled() or done.exception())
        await asyncio.shield(keeping)

    async def _keep_and_take(self, order: Order) -> None:
        await self._controller.journal.keep_order(order)
        self._controller.take_order(order)
        self._orphans.take(order)
        site, operator = order.site or "all sites", order.operator or "an operator"
        _log.info("%s: %s by %s", site, order.action, operator)

    def _sites(self, name: str, caller: Caller) -> list[SiteLoop]:
        """The named site, or all if there is no name."""
        caller.require_site(name)
        sites = self._controller.sites
        return [site_field(name, sites)] if name else list(sites.values())


def _site_status(status: SiteStatus, plan: SitePlan | None) -> pb.SiteStatus:
    return pb.SiteStatus(
        site=status.site,
        mode=pb.Mode.Value(f"MODE_{status.mode.name}"),
        reason=status.reason,
        degraded=status.degraded,
        demand_kw=status.demand_kw,
        devices=[
            pb.DeviceStatus(
                device=device.device,
                kind=device.device.kind,
                power_kw=device.power_kw,
                setpoint_kw=device.setpoint_kw,
                level_kwh=device.level_kwh,
                corrections=device.corrections,
                override_until=timestamp(device.override_until),
                read_only=bool(device.rating and device.rating.read_only),
                keeps_setpoint=bool(device.rating and device.rating.keeps_setpoint),
            )
            for device in status.devices
        ],
        alarms=_alarms(status.alarms),
        plan_id=status.plan_id,
        planned_unserved_kwh=_unserved_kwh(plan) if plan and status.plan_id else None,
        grid=_grid_status(status.grid) if status.grid else None,
    )


def _unserved_kwh(plan: SitePlan) -> float:
    return float(plan.horizon.hours @ unserved_kw(by_kind(plan.policy.plan.schedule.columns)))


def _grid_status(grid: GridStatus) -> pb.GridStatus:
    return pb.GridStatus(
        peak_kw=grid.peak_kw,
        import_limit_kw=grid.import_limit_kw,
        export_limit_kw=grid.export_limit_kw,
        import_pushed_until=timestamp(grid.import_pushed_until),
        export_pushed_until=timestamp(grid.export_pushed_until),
    )


def _feed_status(feed: Feed) -> pb.FeedStatus:
    fetched_at, until = (timestamp(utc(s) if s else None) for s in (feed.fetched_s, feed.until_s))
    return pb.FeedStatus(
        name=feed.name,
        licence=feed.licence,
        fetched_at=fetched_at,
        until=until,
        problem=feed.problem or "",
    )


def _alarms(alarms: Iterable[Alarm]) -> list[pb.Alarm]:
    return [pb.Alarm(kind=alarm.kind, detail=alarm.detail) for alarm in alarms]
