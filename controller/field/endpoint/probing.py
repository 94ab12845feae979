"""One look at all the devices of an endpoint."""

import asyncio
from collections.abc import Sequence
from contextlib import aclosing, suppress
from dataclasses import dataclass
from datetime import timedelta

from controller.devices.device import Device, Reading
from controller.devices.kinds import DEVICES
from controller.devices.setpoints import Control
from controller.field.endpoint.client import Description, EndpointClient
from controller.runtime.errors import ServiceError
from controller.runtime.security.transport import Transport

_ANSWER_WITHIN_S = 5.0


@dataclass(frozen=True)
class Probed:
    device: Device
    description: Description
    reading: Reading | None = None
    control: Control | None = None


async def probe_endpoint(address: str, transport: Transport) -> Sequence[Probed]:
    async with EndpointClient(address, _ANSWER_WITHIN_S, transport) as client:
        devices = await asyncio.gather(*(_listed(client, kind) for kind in DEVICES))
        found = await asyncio.gather(*(_probe(client, each) for alike in devices for each in alike))
    if not any(found):
        raise ServiceError(f"{address} is not an endpoint; for a controller, use `sorc status`")
    return [probed for probed in found if probed]


async def _listed(client: EndpointClient, kind: type[Device]) -> list[Device]:
    description = await client.describe(kind())
    return [kind(name) for name in description.units or [""]] if description else []


async def _probe(client: EndpointClient, device: Device) -> Probed | None:
    description = await client.describe(device)
    if description is None:
        return None
    with suppress(TimeoutError, StopAsyncIteration):
        async with (
            asyncio.timeout(_ANSWER_WITHIN_S),
            aclosing(client.readings(device, timedelta(seconds=1))) as readings,
        ):
            return Probed(device, description, *await anext(readings))
    return Probed(device, description)
