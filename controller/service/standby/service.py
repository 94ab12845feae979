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
from controller.service.standby.election import Election, Turn
from sorc.v1 import leadership_pb2 as pb

_ANSWER_FIRST_S = 0.2
"""The server stops with the turn, and would take the answer with it."""


class LeadershipService(Collector):
    """For one role: a leader's with its `turn`, or a standby's without."""

    def __init__(self, election: Election, turn: Turn | None = None) -> None:
        self._election, self._turn = election, turn
        self.service = Service(
            pb.DESCRIPTOR.services_by_name["LeadershipService"],
            {
                "GetLeadership": Method(self.get_leadership, ANY_ROLE),
                "HandOver": Method(self.hand_over, [Role.OPERATOR]),
                "ResetEpoch": Method(self.reset_epoch, [Role.OPERATOR]),
            },
        )

    def leadership(self) -> pb.Leadership:
        standing, turn = self._election.standing, self._turn
        # Between two roles, the last look may still show this process as the leader.
        is_known = standing.is_ours == bool(turn) and not (turn and turn.ended_by)
        return pb.Leadership(
            leading=bool(turn),
            epoch=turn.epoch if turn else standing.epoch,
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
        turn = self._turn_to_end(caller)
        if not self._election.standing.standbys:
            raise ServiceError("no standby is ready, so this one goes on leading; start one first")
        self._end(turn, f"{caller.name or 'an operator'} asked for a handover", make_way=True)
        return pb.HandOverResponse(epoch=turn.epoch)

    async def reset_epoch(self, _: pb.ResetEpochRequest, caller: Caller) -> pb.ResetEpochResponse:
        turn = self._turn_to_end(caller)
        if (above := max(turn.epoch, turn.outranked_by)) > HIGHEST_EPOCH // 2:
            raise ServiceError(
                f"an endpoint names epoch {above}, which no store gave; find it with "
                "`sorc status`, and have it forget that"
            )
        self._election.raise_epoch(above)
        self._end(turn, f"{caller.name or 'an operator'} reset the epoch", make_way=False)
        return pb.ResetEpochResponse(epoch=above)

    def _turn_to_end(self, caller: Caller) -> Turn:
        caller.require_site("")
        if self._turn is None:
            raise StandingByError(self.leadership().leader)
        if self._election.problem:
            raise ServiceError(f"nobody could take over, as {self._election.problem}")
        return self._turn

    def _end(self, turn: Turn, why: str, *, make_way: bool) -> None:
        asyncio.get_running_loop().call_later(
            _ANSWER_FIRST_S, lambda: self._election.end(turn, why, make_way=make_way)
        )
