"""A real device that stands in a simulated site, reached through its own endpoint."""

import asyncio
from contextlib import aclosing, suppress
from dataclasses import replace
from datetime import timedelta

from controller.devices.device import Device, Reading
from controller.devices.setpoints import Control, Rating, Setpoint, Verdict
from controller.field.endpoint.backend import DeviceError
from controller.field.endpoint.client import EndpointClient
from controller.loop.identity import Identity
from controller.runtime.clock import Clock
from controller.runtime.errors import InputError, ServiceError

_INTERVAL = timedelta(milliseconds=250)
_RECONNECT_S = 1.0


class RealDevice:
    """Leases are passed on, so the device's own endpoint still guards it."""

    def __init__(self, device: Device, client: EndpointClient, identity: Identity, clock: Clock):
        self.rating: Rating | None = None
        self.reading: Reading | None = None
        self._device, self._client, self._identity, self._clock = device, client, identity, clock
        self._control: Control | None = None
        self._leased, self._site = False, ""

    @property
    def holds(self) -> bool:
        return self._control is None or self._control.leased or not self._leased

    async def describe(self) -> None:
        description = await self._client.describe(self._device)
        if description is None:
            raise InputError(f"simulator.real: {self._client.address} has no {self._device}")
        self._site = description.site
        if rating := description.rating:  # Its own endpoint ramps it, and works out a grid target.
            self.rating = replace(rating, ramp_kw_per_s=None, grid_target=False)

    async def keep_reading(self) -> None:
        while True:
            with suppress(ServiceError, InputError):
                async with aclosing(self._client.readings(self._device, _INTERVAL)) as readings:
                    async for self.reading, self._control in readings:
                        pass
            self.reading = None
            await asyncio.sleep(_RECONNECT_S)

    async def write(self, power_kw: float, lease_s: float | None) -> None:
        (name, sequence) = self._identity.next_command()
        lease = timedelta(seconds=lease_s or 10)
        told_kw = None if lease_s is None else power_kw
        sender = self._identity.controller_id
        try:
            setpoint = Setpoint(
                name, sender, sequence, self._clock.now(), lease, told_kw, self._site
            )
            outcome = await self._client.command(self._device, setpoint)
        except (ServiceError, InputError) as error:
            raise DeviceError(str(error)) from None
        if outcome.verdict == Verdict.REFUSED:
            raise DeviceError(outcome.reason)
        self._leased, self._control = lease_s is not None, None
