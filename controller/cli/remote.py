"""One call from the command line to a running service."""

import asyncio
from pathlib import Path
from typing import Any

from google.protobuf.message_factory import GetMessageClass

from controller.cli.app import option_value
from controller.runtime.addresses import check_address
from controller.runtime.rpc.channel import calling, open_channel
from controller.runtime.security.transport import Transport

_ANSWER_WITHIN_S = 30.0


def call(address: str, tls: Path | None, request: Any) -> Any:
    """Each method has a request type of its own, so the request says which to call."""
    (service,) = request.DESCRIPTOR.file.services_by_name.values()
    method = next(each for each in service.methods if each.input_type is request.DESCRIPTOR)
    address = option_value("ADDRESS", check_address, address)
    transport = Transport.of(tls)

    async def ask() -> Any:
        async with open_channel(address, transport) as channel:
            send: Any = channel.unary_unary(f"/{service.full_name}/{method.name}")
            with calling(address):
                answer = await send(request.SerializeToString(), timeout=_ANSWER_WITHIN_S)
        return GetMessageClass(method.output_type).FromString(answer)

    return asyncio.run(ask())
