"""What callers and Prometheus are told of the election."""

import asyncio
from collections.abc import Iterator

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from controller.devices.setpoints import HIGHEST_EPOCH
from controller.runtime.errors import ServiceError
from controller.runtime.rpc.calls import Method, StandingByError
from controller.runtime.rpc.server import Service
from controller.runtime.security.callers import ANY_ROLE, Caller, Role
from controller.service.standby.election import Election, Tenure
from sorc.v1 import leadership_pb2 as pb

_ANSWER_FIRST_S = 0.2
"""The server stops with the tenure, and would take the answer with it."""


class LeadershipService(Collector):
    """For one role: a leader's with its `tenure`, or a standby's without."""

    def __init__(self, election: Election, tenure: Tenure | None = None) -> None:
        self._election, self._tenure = election, tenure
        self.service = Service(
            pb.DESCRIPTOR.services_by_name["LeadershipService"],
            {
                "GetLeadership": Method(self.get_leadership, ANY_ROLE),
                "HandOver": Method(self.hand_over, [Role.OPERATOR]),
                "ResetEpoch": Method(self.reset_epoch, [Role.OPERATOR]),
            },
        )

    def leadership(self) -> pb.Leadership:
        standing, tenure = self._election.standing, self._tenure
        # Between two roles, the last look may still show this process as the leader.
        is_known = standing.is_ours == bool(tenure) and not (tenure and tenure.ended_by)
        return pb.Leadership(
            leading=bool(tenure),
            epoch=tenure.epoch if tenure else standing.epoch,
            leader=standing.leader if is_known else "",
            at_work=standing.at_work,
            standbys=standing.standbys,
        )

    def in_words(self) -> str:
        now = self.leadership()
        if not now.leading:
            return f"The leader is {now.leader}." if now.leader else "No leader is known."
        standbys = ", ".join(now.standbys) or ("none" if now.leader else "not known")
        return f"This host leads. Standby: {standbys}."

    def collect(self) -> Iterator[GaugeMetricFamily]:
        now = self.leadership()
        for name, text, value in (
            ("leader", "1 if this host leads, and 0 if it stands by.", int(now.leading)),
            ("epoch", "The latest leader's epoch, which rises with each change.", now.epoch),
            (
                "standbys",
                "How many are ready to take over, as the leader sees it.",
                len(now.standbys),
            ),
        ):
            gauge = GaugeMetricFamily(f"sorc_{name}", text, labels=["election"])
            if name != "standbys" or (now.leading and now.leader):
                gauge.add_metric([self._election.standing.election], value)
            yield gauge

    async def get_leadership(self, *_: object) -> pb.GetLeadershipResponse:
        return pb.GetLeadershipResponse(leadership=self.leadership())

    async def hand_over(self, _: pb.HandOverRequest, caller: Caller) -> pb.HandOverResponse:
        tenure = self._tenure_to_end(caller)
        if not self._election.standing.standbys:
            raise ServiceError("no standby is ready, so this one goes on leading; start one first")
        self._end(tenure, f"{caller.name or 'an operator'} asked for a handover", make_way=True)
        return pb.HandOverResponse(epoch=tenure.epoch)

    async def reset_epoch(self, _: pb.ResetEpochRequest, caller: Caller) -> pb.ResetEpochResponse:
        tenure = self._tenure_to_end(caller)
        if (above := max(tenure.epoch, tenure.outranked_by)) > HIGHEST_EPOCH // 2:
            raise ServiceError(
                f"an endpoint names epoch {above}, which no store gave; find it with "
                "`sorc status`, and have it forget that"
            )
        self._election.raise_epoch(above)
        self._end(tenure, f"{caller.name or 'an operator'} reset the epoch", make_way=False)
        return pb.ResetEpochResponse(epoch=above)

    def _tenure_to_end(self, caller: Caller) -> Tenure:
        caller.require_site("")
        if self._tenure is None:
            raise StandingByError(self.leadership().leader)
        if self._election.problem:
            raise ServiceError(f"nobody could take over, as {self._election.problem}")
        return self._tenure

    def _end(self, tenure: Tenure, why: str, *, make_way: bool) -> None:
        asyncio.get_running_loop().call_later(
            _ANSWER_FIRST_S, lambda: self._election.end(tenure, why, make_way=make_way)
        )
