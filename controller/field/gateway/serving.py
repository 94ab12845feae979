"""A plant's PLCs as the back end of an endpoint."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress

from controller.devices.device import Device, Reading
from controller.field.endpoint.backend import DeviceError
from controller.field.endpoint.endpoint import Endpoint
from controller.field.endpoint.service import endpoint_services
from controller.field.gateway.map.plant_map import PlantMap
from controller.field.gateway.poller import Poller
from controller.runtime.clock import Clock
from controller.runtime.rpc.server import serve
from controller.runtime.security.transport import Transport
from controller.runtime.tasks import in_background
from controller.runtime.watchdog import feed_watchdog

_log = logging.getLogger(__name__)


class Gateway:
    def __init__(self, plant_map: PlantMap, clock: Clock) -> None:
        self.pollers = [Poller(plc, plant_map, clock) for plc in plant_map.plcs]
        self._poller_of = {m.device: poller for poller in self.pollers for m in poller.plc.devices}
        self._drivers = {d: each for poller in self.pollers for d, each in poller.drivers.items()}
        self.devices = tuple(self._poller_of)
        self.ratings = {device: driver.drive.rating for device, driver in self._drivers.items()}
        self.unguarded = [
            device
            for device, driver in self._drivers.items()
            if not (self._poller_of[device].plc.heartbeat or driver.drive.reverts_after)
        ]
        """Devices that nothing would take to their safe state if the gateway were gone."""

    def read(self, device: Device) -> Reading | None:
        return self._poller_of[device].readings.get(device)

    def holds(self, device: Device) -> bool:
        return self._drivers[device].held is not None

    async def write(self, device: Device, power_kw: float, lease_s: float | None) -> None:
        if lease_s is not None and self.read(device) is None:
            raise DeviceError(f"the {device} cannot be read, so its limits are not known")
        if self._poller_of[device].is_silent(device):
            raise DeviceError(f"the {device} does not answer")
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
        for poller in gateway.pollers:
            await poller.poll()
        endpoint = Endpoint(tables.site, gateway, clock, tables.longest_lease, tables.start_grace)
        listening = serve(tables.listen, endpoint_services(endpoint), transport)
        _log.info(
            "%s: served on %s", tables.site, (await stack.enter_async_context(listening)).address
        )
        for device in gateway.unguarded:
            _log.warning(
                "the %s would keep its setpoint if the gateway died; map a heartbeat", device
            )
        polling = (poller.keep_polling() for poller in gateway.pollers)
        feeding = feed_watchdog(*(poller.rounds for poller in gateway.pollers))
        async with in_background(*polling, endpoint.keep_supervising(), feeding):
            yield endpoint
