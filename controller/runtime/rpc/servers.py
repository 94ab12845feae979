"""A leader and its standbys, as a caller sees them."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from time import monotonic

import grpc

from controller.runtime.addresses import split_addresses
from controller.runtime.errors import ServiceError
from controller.runtime.rpc.channel import LastingChannel
from controller.runtime.security.transport import Transport
from sorc.v1.leadership_pb2 import GetLeadershipRequest, Leadership
from sorc.v1.leadership_pb2_grpc import LeadershipServiceStub

TAKEOVER_WITHIN_S = 30.0
_ANSWER_WITHIN_S = 3.0
_ASK_EVERY_S = 0.25
_BETWEEN_ROLES_S = 3.0
"""A server does not listen while it changes roles, so a moment's silence proves nothing."""


class Servers:
    """Of several addresses, each call goes to the leader's.

    The leader is found first, and the call is then made once. To try it at one address after
    another could give an order twice, or give it late to a server that was frozen.
    """

    def __init__(
        self, addresses: str, transport: Transport, patience_s: float = TAKEOVER_WITHIN_S
    ) -> None:
        """`patience_s` is how long to wait for a leader while only standbys answer."""
        self._channels = [LastingChannel(each, transport) for each in split_addresses(addresses)]
        self._patience_s = patience_s

    async def aclose(self) -> None:
        await asyncio.gather(*(channel.close() for channel in self._channels))

    @asynccontextmanager
    async def calling(self) -> AsyncIterator[grpc.aio.Channel]:
        """A failed call raises `InputError` if the request was wrong, or else `ServiceError`."""
        chosen = await self._leader() if len(self._channels) > 1 else self._channels[0]
        with chosen.calling() as channel:
            yield channel

    async def _leader(self) -> LastingChannel:
        """Failing that, one that answers, and can say why it does not serve."""
        began_s, second_best = monotonic(), None
        while True:
            asking = [asyncio.create_task(_leadership(each)) for each in self._channels]
            failures = []
            try:
                for answer in asyncio.as_completed(asking):
                    channel, said = await answer
                    if isinstance(said, ServiceError):
                        failures.append(str(said))
                    elif said is None or (said.leading and said.leader):
                        return channel
                    elif said.leading or second_best is None:
                        second_best = channel
            finally:
                for task in asking:
                    task.cancel()
            waited_s = monotonic() - began_s
            if second_best is None and waited_s >= min(self._patience_s, _BETWEEN_ROLES_S):
                raise ServiceError("\n".join(sorted(failures)))
            if second_best and waited_s >= self._patience_s:
                return second_best
            await asyncio.sleep(_ASK_EVERY_S)


async def leadership_at(channel: grpc.aio.Channel) -> Leadership | None:
    """None for a server that can have no standby."""
    try:
        asking = LeadershipServiceStub(channel).GetLeadership
        leadership: Leadership = (
            await asking(GetLeadershipRequest(), timeout=_ANSWER_WITHIN_S)
        ).leadership
    except grpc.aio.AioRpcError as error:
        if error.code() == grpc.StatusCode.UNIMPLEMENTED:
            return None
        raise
    return leadership


async def _leadership(
    lasting: LastingChannel,
) -> tuple[LastingChannel, Leadership | ServiceError | None]:
    try:
        with lasting.calling() as channel:
            return lasting, await leadership_at(channel)
    except ServiceError as error:
        return lasting, error
