"""A plant's PLCs as the back end of an endpoint."""

import asyncio
import logging
import os
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path

from controller.devices.device import Device, Reading
from controller.devices.setpoints import Rating
from controller.field.endpoint.backend import DeviceError
from controller.field.endpoint.endpoint import Endpoint
from controller.field.endpoint.fence import Fence
from controller.field.endpoint.service import endpoint_services
from controller.field.gateway.map.plant_map import PlantMap
from controller.field.gateway.poller import Poller
from controller.field.gateway.session import sessions
from controller.runtime.clock import Clock
from controller.runtime.errors import InputError
from controller.runtime.rpc.server import serve
from controller.runtime.security.transport import Transport
from controller.runtime.tasks import in_background
from controller.runtime.watchdog import feed_watchdog

_log = logging.getLogger(__name__)
_BOOTS_WITHIN_S = 10.0


class Gateway:
    def __init__(self, plant_map: PlantMap, clock: Clock) -> None:
        self._path, self._clock = plant_map.path, clock
        self.pollers = [
            Poller(*each, plant_map.tables, clock) for each in sessions(plant_map).items()
        ]
        self._poller_of = {m.device: poller for poller in self.pollers for m in poller.plc.devices}
        self._drivers = {d: each for poller in self.pollers for d, each in poller.drivers.items()}
        self.devices = tuple(self._poller_of)
        self.ratings = {device: driver.drive.rating for device, driver in self._drivers.items()}
        self.unguarded = [device for device, each in self.ratings.items() if each.keeps_setpoint]
        for device in (each for each in self.devices if each.is_controlled):
            self.ratings.setdefault(device, Rating(0.0, 0.0, read_only=True))

    async def begin(self) -> None:
        """Raises `InputError` if a PLC has some of the map's points, and keeps lacking others.

        One that has none, or does not answer, may be starting, and is waited for while serving.
        """
        until_s, doubtful = self._clock.monotonic() + _BOOTS_WITHIN_S, self.pollers
        while True:
            await asyncio.gather(*(poller.poll() for poller in doubtful))
            doubtful = [poller for poller in doubtful if poller.misfits and poller.gives_values]
            if not doubtful:
                return
            if self._clock.monotonic() > until_s:
                lines = (f"{self._path}: {line}" for each in doubtful for line in each.misfits)
                raise InputError("\n".join([*lines, "correct the map; addresses count from 0"]))
            await self._clock.sleep(_BOOTS_WITHIN_S / 20)

    def read(self, device: Device) -> Reading | None:
        return self._poller_of[device].readings.get(device)

    def holds(self, device: Device) -> bool:
        return self._drivers[device].held is not None

    def fault(self, device: Device) -> str:
        return self._poller_of[device].heartbeat_fault

    async def write(self, device: Device, power_kw: float, lease_s: float | None) -> None:
        if lease_s is not None and self.read(device) is None:
            raise DeviceError(f"the {device} cannot be read, so its limits are not known")
        if not self._poller_of[device].has_fitted:
            raise DeviceError(f"the {device}'s PLC has not yet answered as the map says")
        await self._drivers[device].write(power_kw, lease_s)

    async def close(self) -> None:
        for device in self.unguarded:
            with suppress(DeviceError):
                if self.holds(device):
                    await self.write(device, self.ratings[device].safe_kw, None)
        await asyncio.gather(*(poller.session.close() for poller in self.pollers))


@asynccontextmanager
async def run_gateway(plant_map: PlantMap, transport: Transport) -> AsyncIterator[Endpoint]:
    tables, clock = plant_map.tables, Clock()
    async with AsyncExitStack() as stack:
        gateway = Gateway(plant_map, clock)
        stack.push_async_callback(gateway.close)
        await gateway.begin()
        # Under systemd, the map's folder cannot be written.
        folder = os.environ.get("STATE_DIRECTORY", "").partition(":")[0] or plant_map.path.parent
        fence = Fence.kept_in(Path(folder), tables.site)
        endpoint = Endpoint(
            tables.site, gateway, clock, tables.longest_lease, tables.start_grace, fence
        )
        listening = serve(tables.listen, endpoint_services(endpoint), transport)
        _log.info(
            "%s: served on %s", tables.site, (await stack.enter_async_context(listening)).address
        )
        for device in gateway.unguarded:
            _log.warning(
                "the %s keeps its last setpoint if the gateway dies; if it has a watchdog or a "
                "revert timer, map that",
                device,
            )
        polling = (poller.keep_polling() for poller in gateway.pollers)
        feeding = feed_watchdog(*(poller.rounds for poller in gateway.pollers))
        async with in_background(*polling, endpoint.keep_supervising(), feeding):
            yield endpoint
