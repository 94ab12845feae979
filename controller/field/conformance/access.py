"""The checks of who may call, for an endpoint under TLS."""

from datetime import UTC, datetime, timedelta
from uuid import uuid4

import grpc

from controller.devices.device import Device
from controller.devices.setpoints import Setpoint
from controller.devices.wire import api_of
from controller.field.checks import CheckFailedError, require
from controller.field.endpoint.client import EndpointClient
from controller.runtime.errors import InputError, ServiceError
from controller.runtime.security.callers import Role, read_certificate
from controller.runtime.security.transport import Tls, Transport

_WITHIN_S = 10.0


def may_command(tls: Tls) -> bool:
    return read_certificate(tls.certificate).holder.role == Role.CONTROLLER


async def needs_a_certificate(address: str, tls: Tls, device: Device) -> str:
    api, credentials = api_of(device.kind), grpc.ssl_channel_credentials(tls.authority)
    async with grpc.aio.secure_channel(
        address, credentials, [("grpc.enable_http_proxy", 0)]
    ) as channel:
        describe: grpc.aio.UnaryUnaryMultiCallable[bytes, bytes]
        describe = channel.unary_unary(f"/{api.service.full_name}/Describe")
        try:
            await describe(b"", timeout=_WITHIN_S)
        except grpc.aio.AioRpcError as error:
            return error.code().name
    raise CheckFailedError("it answers a caller that shows no certificate")


async def checks_roles(address: str, reader: Tls, device: Device) -> str:
    """With a release that is long over and for another site, so that nothing can move."""
    name, long_ago = uuid4().hex, datetime.now(UTC) - timedelta(hours=1)
    setpoint = Setpoint(name, name, 1, long_ago, timedelta(seconds=1), None, f"not-{name}")
    async with EndpointClient(address, _WITHIN_S, Transport(reader)) as client:
        await client.describe(device)
        try:
            seen = f"was {(await client.command(device, setpoint)).verdict}"
        except (InputError, ServiceError) as error:
            seen = f"got: {error}"
    require(
        "PERMISSION_DENIED" in seen, f"a reader's setpoint must get PERMISSION_DENIED, but {seen}"
    )
    return "PERMISSION_DENIED"
