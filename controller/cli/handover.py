"""`sorc handover` and `sorc reset-epoch`: both end a leader's tenure, and wait for the next."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.app import JsonOption, TlsOption, option_value
from controller.cli.operate import DEFAULT_ADDRESS
from controller.runtime.errors import ServiceError

if TYPE_CHECKING:
    from controller.runtime.rpc.servers import Servers
    from sorc.v1.leadership_pb2 import Leadership

_AddressArgument = Annotated[
    str, typer.Argument(help="Where the leader listens, or all hosts, joined by commas.")
]
_WITHIN_S = 60.0


def handover(
    address: _AddressArgument = DEFAULT_ADDRESS, tls: TlsOption = None, as_json: JsonOption = False
) -> None:
    """Have a controller or market make way for its standby. No plant stops.

    Example: sorc handover north:50051,south:50051
    """
    from sorc.v1.leadership_pb2 import HandOverRequest

    before, after = _end_tenure(address, tls, HandOverRequest())
    if after.leader == before.leader and after.leader not in before.standbys:
        raise ServiceError(
            f"the standby did not take over, so {after.leader} leads again; read the standby's log"
        )
    _print(after, as_json)


def reset_epoch(
    address: _AddressArgument = DEFAULT_ADDRESS, tls: TlsOption = None, as_json: JsonOption = False
) -> None:
    """After a store was rebuilt, move its epoch above those that the endpoints remember.

    Example: sorc reset-epoch north:50051,south:50051
    """
    from sorc.v1.leadership_pb2 import ResetEpochRequest

    _print(_end_tenure(address, tls, ResetEpochRequest())[1], as_json)


def _end_tenure(
    address: str, tls: Path | None, request: object
) -> tuple["Leadership", "Leadership"]:
    """Who led before, and who does afterwards."""
    from contextlib import aclosing

    from controller.cli.remote import send
    from controller.runtime.addresses import check_addresses
    from controller.runtime.rpc.servers import Servers, leadership_at
    from controller.runtime.security.transport import Transport
    from controller.runtime.tasks import result_of

    address, transport = option_value("ADDRESS", check_addresses, address), Transport.of(tls)

    async def ask() -> tuple["Leadership", "Leadership"]:
        async with aclosing(Servers(address, transport)) as servers:
            async with servers.calling() as channel:
                if (before := await leadership_at(channel)) is None:
                    raise ServiceError(
                        f"{address} can have no standby; that needs a controller or market with "
                        "PostgreSQL as its controller.store"
                    )
                ended = await send(channel, request)
            return before, await _next_leader(servers, ended.epoch)

    return result_of(ask())


async def _next_leader(servers: "Servers", above: int) -> "Leadership":
    import asyncio
    from contextlib import suppress

    from controller.runtime.rpc.servers import leadership_at

    with suppress(TimeoutError):
        async with asyncio.timeout(_WITHIN_S):
            while True:
                await asyncio.sleep(0.1)
                with suppress(ServiceError):  # It does not listen while it changes roles.
                    async with servers.calling() as channel:
                        now = await leadership_at(channel)
                    if now and now.epoch > above and now.leader and now.at_work:
                        return now
    raise ServiceError(f"no new leader is at work after {_WITHIN_S:g} s; run `sorc status` on each")


def _print(leadership: "Leadership", as_json: bool) -> None:
    from controller.cli.output import print_result

    leader, epoch = leadership.leader, leadership.epoch
    text = f"{leader} leads now, in epoch {epoch}."
    print_result({"leader": leader, "epoch": epoch}, text, as_json=as_json)
