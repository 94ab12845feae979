"""A link that passes nothing until the endpoint has said that it serves the right site."""

import asyncio
from collections import Counter
from collections.abc import AsyncGenerator, Iterable
from contextlib import aclosing
from datetime import timedelta

from controller.devices.device import Device, Reading
from controller.devices.setpoints import Control, Outcome, Setpoint
from controller.field.endpoint.client import Description, EndpointClient
from controller.runtime.errors import ServiceError

_ATTEMPTS = 3


class SiteLink:
    """After any break an address may lead elsewhere, and an older endpoint takes any setpoint."""

    def __init__(
        self, site: str, client: EndpointClient, timeout_s: float, devices: Iterable[Device] = ()
    ) -> None:
        """`devices` are those that the scenario gives the site."""
        self._counts = Counter(device.kind for device in devices)
        self.address = client.address
        self._site, self._client, self._timeout_s = site, client, timeout_s
        self._breaks = 0
        self._verified_after: dict[str, int] = {}
        """How many breaks there had been when the endpoint was last asked, and named the site."""

    async def keep_watching(self) -> None:
        while True:
            await self._client.connection_changes()
            self._breaks += 1

    async def describe(self, device: Device) -> Description | None:
        """None if the endpoint has no such device. Raises `ServiceError` for another site's."""
        breaks = self._breaks
        description = await self._client.describe(device)
        if description is None:
            return None
        if description.site != self._site:
            self._breaks += 1
            raise ServiceError(
                f"the endpoint at {self.address} serves site {description.site!r:.70}; "
                "correct the address in the scenario"
            )
        # An older endpoint would take the setpoints of several units for those of its only one.
        if self._needs_naming(device) and device not in description.units:
            if description.units or self._counts[device.kind] > 1:
                has = ", ".join(f"{name!r:.70}" for name in description.units[:20])
                raise ServiceError(
                    f"the endpoint at {self.address} has no {device.kind} {device!r}, only "
                    f"{has or 'one without a name'}; use the scenario's names in its map"
                )
        self._verified_after[device if self._needs_naming(device) else ""] = breaks
        return description

    async def readings(
        self, device: Device, interval: timedelta, phase: timedelta = timedelta()
    ) -> AsyncGenerator[tuple[Reading, Control | None]]:
        try:
            async with aclosing(self._client.readings(device, interval, phase)) as stream:
                async for each in stream:
                    await self._verify(device)
                    yield each
        finally:
            self._breaks += 1  # Behind a proxy, a stream ends while the connection stays.

    async def command(self, device: Device, setpoint: Setpoint) -> Outcome:
        if self._is_verified(device):
            return await self._client.command(device, setpoint)
        try:
            async with asyncio.timeout(self._timeout_s):
                await self._verify(device)
                return await self._client.command(device, setpoint)
        except TimeoutError:
            raise ServiceError(f"{self.address} did not answer in time") from None

    def _needs_naming(self, device: Device) -> bool:
        return bool(device.unit) or self._counts[device.kind] > 1

    def _is_verified(self, device: Device) -> bool:
        verified_after = self._verified_after.get(device if self._needs_naming(device) else "")
        return verified_after == self._breaks and self._client.is_connected

    async def _verify(self, device: Device) -> None:
        """A call during which the connection changed does not count, so it may take several."""
        for _ in range(_ATTEMPTS):
            if not self._is_verified(device) and await self.describe(device) is None:
                raise ServiceError(f"the endpoint at {self.address} has no {device}")
        if not self._is_verified(device):
            raise ServiceError(f"the connection to {self.address} keeps breaking")
