"""One call from the command line to a running service."""

from contextlib import aclosing
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import grpc
from google.protobuf.message_factory import GetMessageClass

from controller.cli.app import option_value
from controller.cli.times import zone_named
from controller.runtime.addresses import check_addresses
from controller.runtime.errors import InputError, ServiceError
from controller.runtime.rpc.servers import TAKEOVER_WITHIN_S, Servers
from controller.runtime.security.transport import Transport
from controller.runtime.tasks import result_of
from sorc.v1.operate_pb2 import GetStatusRequest

_ANSWER_WITHIN_S = 30.0


def call(
    address: str, tls: Path | None, request: Any, patience_s: float = TAKEOVER_WITHIN_S
) -> Any:
    """Of several addresses the leader's is called, which is waited for up to `patience_s`."""
    address = option_value("ADDRESS", check_addresses, address)
    transport = Transport.of(tls)

    async def ask() -> Any:
        async with (
            aclosing(Servers(address, transport, patience_s)) as servers,
            servers.calling() as channel,
        ):
            return await send(channel, request)

    return result_of(ask())


def zone_at(address: str, tls: Path | None, site: str) -> ZoneInfo | None:
    """The controller's, to print times in. An order that it took does not fail for want of it."""
    try:
        return zone_named(call(address, tls, GetStatusRequest(site=site), patience_s=0).timezone)
    except (InputError, ServiceError):
        return None


async def send(channel: grpc.aio.Channel, request: Any) -> Any:
    """Each method has a request type of its own, so the request says which to call."""
    (service,) = request.DESCRIPTOR.file.services_by_name.values()
    method = next(each for each in service.methods if each.input_type is request.DESCRIPTOR)
    calling: Any = channel.unary_unary(f"/{service.full_name}/{method.name}")
    answer = await calling(request.SerializeToString(), timeout=_ANSWER_WITHIN_S)
    return GetMessageClass(method.output_type).FromString(answer)
