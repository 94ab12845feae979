"""The gRPC service for operators."""

from collections.abc import Iterable

from controller.clock import Clock
from controller.loop.controller import Controller
from controller.loop.site_loop import SiteLoop
from controller.loop.status import Alarm, SiteStatus
from controller.rpc.calls import NotFoundError
from controller.rpc.fields import duration, site_field, timestamp
from controller.rpc.server import Service
from solver.inputs import SERIES
from sorc.v1 import operate_pb2 as pb


class OperateService:
    def __init__(self, controller: Controller, clock: Clock) -> None:
        self._controller, self._clock = controller, clock
        self.service = Service(
            pb.DESCRIPTOR.services_by_name["OperateService"],
            {"GetStatus": self.get_status, "GetPlan": self.get_plan, "Replan": self.replan},
        )

    async def get_status(self, request: pb.GetStatusRequest) -> pb.GetStatusResponse:
        status = self._controller.status()
        return pb.GetStatusResponse(
            controller_id=status.controller_id,
            shadow=status.shadow,
            planned_at=timestamp(status.planned_at),
            dispatched_at=timestamp(status.dispatched_at),
            sites=[_site_status(site.status) for site in self._sites(request.site)],
            alarms=_alarms(status.alarms),
        )

    async def get_plan(self, request: pb.GetPlanRequest) -> pb.GetPlanResponse:
        latest = site_field(request.site, self._controller.sites).planner.latest
        if latest is None:
            raise NotFoundError(f"site {request.site!r} has no plan yet")
        inputs, plan = latest.policy.inputs, latest.policy.plan
        columns = {name: getattr(inputs, name) for name in SERIES} | {
            name: getattr(plan.schedule, name) for name in latest.site.columns
        }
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

    async def replan(self, _: pb.ReplanRequest) -> pb.ReplanResponse:
        for site in self._controller.sites.values():
            site.planner.outdate()
        await self._controller.plan(self._clock.now())
        return pb.ReplanResponse()

    def _sites(self, name: str) -> list[SiteLoop]:
        """The named site, or all if there is no name."""
        sites = self._controller.sites
        return [site_field(name, sites)] if name else list(sites.values())


def _site_status(status: SiteStatus) -> pb.SiteStatus:
    return pb.SiteStatus(
        site=status.site,
        mode=pb.Mode.Value(f"MODE_{status.mode.name}"),
        reason=status.reason,
        degraded=status.degraded,
        demand_kw=status.demand_kw,
        devices=[
            pb.DeviceStatus(
                device=device.device,
                power_kw=device.power_kw,
                setpoint_kw=device.setpoint_kw,
                level_kwh=device.level_kwh,
                override_until=timestamp(device.override_until),
            )
            for device in status.devices
        ],
        alarms=_alarms(status.alarms),
        plan_id=status.plan_id,
    )


def _alarms(alarms: Iterable[Alarm]) -> list[pb.Alarm]:
    return [pb.Alarm(kind=alarm.kind, detail=alarm.detail) for alarm in alarms]
