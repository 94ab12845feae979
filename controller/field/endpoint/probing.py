"""One look at all the devices of an endpoint."""

import asyncio
from collections.abc import Sequence
from contextlib import aclosing, suppress
from dataclasses import dataclass
from datetime import timedelta

from controller.devices.readings import Device, Reading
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
        found = await asyncio.gather(*(_probe(client, device) for device in Device))
    if not any(found):
        raise ServiceError(f"{address} is not an endpoint; for a controller, use `sorc status`")
    return [probed for probed in found if probed]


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
