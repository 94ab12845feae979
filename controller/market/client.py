"""A market in another process."""

from collections.abc import Sequence
from datetime import datetime
from typing import Self

from controller.market.exchange import Clearing, Submission
from controller.rpc.channel import calling, open_channel
from controller.rpc.fields import timestamp
from controller.security.transport import Transport
from solver.market import Trade
from sorc.v1 import market_pb2 as pb
from sorc.v1.market_pb2_grpc import MarketServiceStub

_STEPS_A_MESSAGE = 50_000


class MarketClient:
    def __init__(self, address: str, timeout_s: float, transport: Transport) -> None:
        self._address, self._timeout_s = address, timeout_s
        self._channel = open_channel(address, transport)
        self._stub = MarketServiceStub(self._channel)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._channel.close()

    async def submit(self, submissions: Sequence[Submission]) -> None:
        size = _STEPS_A_MESSAGE // max(len(each.position.net_kwh) + 10 for each in submissions)
        with calling(self._address):
            for first in range(0, len(submissions), size):
                positions = map(_encode, submissions[first : first + size])
                request = pb.SubmitPositionsRequest(positions=positions)
                await self._stub.SubmitPositions(request, timeout=self._timeout_s)

    async def clear(self, start: datetime, steps: int) -> Clearing:
        request = pb.ClearRequest(start=timestamp(start), steps=steps)
        with calling(self._address):
            trades = [
                Trade(*(getattr(trade, name) for name in Trade._fields))
                async for response in self._stub.Clear(request, timeout=self._timeout_s)
                for trade in response.trades
            ]
        return Clearing(start, trades)


def _encode(submission: Submission) -> pb.Position:
    position = submission.position
    return pb.Position(
        site=position.site,
        start=timestamp(submission.start),
        revision=submission.revision,
        net_kwh=position.net_kwh.tolist(),
        buy_per_kwh=position.buy_per_kwh.tolist(),
        sell_per_kwh=position.sell_per_kwh.tolist(),
    )
