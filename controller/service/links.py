"""Keeps each site's reading streams open, and reconnects them when they fail."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, aclosing, asynccontextmanager
from datetime import timedelta

from controller.devices.device import Device
from controller.field.endpoint.client import EndpointClient
from controller.field.endpoint.site_link import SiteLink
from controller.loop.controller import Controller
from controller.loop.site_loop import SiteLoop
from controller.runtime.clock import Clock
from controller.runtime.errors import InputError, ServiceError
from controller.runtime.security.transport import Transport
from controller.runtime.tasks import in_background
from controller.service.turns import turns_of

_LONGEST_CALL_S = 10.0
_LONGEST_RETRY_S = 2.0
_LOOK_AGAIN_S = 60.0


@asynccontextmanager
async def linked(controller: Controller, clock: Clock, transport: Transport) -> AsyncIterator[None]:
    """Connects each site that has an endpoint."""
    # A call ends before the next dispatch is due, so a slow endpoint holds up nobody.
    every_s = controller.scenario.controller.dispatch_every.total_seconds()
    timeout_s = min(0.6 * every_s, _LONGEST_CALL_S)
    async with AsyncExitStack() as stack:
        streams = []
        phases = {name: turn.phase for turn in turns_of(controller.scenario) for name in turn.sites}
        for member in controller.scenario.members:
            if member.endpoint:
                client = EndpointClient(member.endpoint, timeout_s, transport)
                site = controller.sites[member.name]
                await stack.enter_async_context(client)
                site.commander.link = link = SiteLink(site.name, client, timeout_s, site.devices)
                streams.append(link.keep_watching())
                streams += [
                    _follow(controller, site, link, device, phases[site.name], clock)
                    for device in site.devices
                ]
        await stack.enter_async_context(in_background(*streams))
        yield


async def _follow(
    controller: Controller,
    site: SiteLoop,
    link: SiteLink,
    device: Device,
    phase: timedelta,
    clock: Clock,
) -> None:
    interval = controller.scenario.controller.dispatch_every
    while True:
        retry_s = min(interval.total_seconds(), _LONGEST_RETRY_S)
        try:
            if await _identify(site, link, device):
                async with aclosing(link.readings(device, interval, phase)) as readings:
                    async for reading, control in readings:
                        controller.take(site.name, reading, control, clock.now())
            else:
                retry_s = _LOOK_AGAIN_S
        except (ServiceError, InputError) as error:
            site.note_lost(device, str(error))
        await asyncio.sleep(retry_s)


async def _identify(site: SiteLoop, link: SiteLink, device: Device) -> bool:
    """False for a meter or sensor that the endpoint lacks, whose readings may be pushed."""
    description = await link.describe(device)
    if description is None:
        if device.is_controlled:
            raise ServiceError(f"the endpoint at {link.address} has no {device}")
        return False
    site.take_rating(device, description.rating)
    return True
