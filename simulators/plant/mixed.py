"""A site of which some devices are real: hardware in the loop."""

from collections.abc import AsyncIterator, Mapping
from contextlib import AsyncExitStack, asynccontextmanager
from datetime import datetime
from uuid import uuid4

from controller.devices.collector import WEATHER, WeatherReading
from controller.devices.device import Device, Reading
from controller.devices.kinds import devices_of
from controller.devices.meters import METER, MeterReading
from controller.field.endpoint.client import EndpointClient
from controller.inputs.scenario import Member
from controller.loop.identity import Identity
from controller.runtime.clock import Clock
from controller.runtime.security.transport import Transport
from controller.runtime.tasks import in_background
from simulators.plant.real_device import RealDevice
from simulators.plant.site import SimulatedSite
from simulators.plant.surroundings import Ambient, Surroundings
from solver.inputs import Commodity

_ANSWER_WITHIN_S = 2.0


class MixedSite(SimulatedSite):
    """Real and simulated devices share one bus, so the meter shows them all."""

    def __init__(
        self,
        member: Member,
        surroundings: Surroundings,
        clock: Clock,
        real: Mapping[Device, RealDevice],
    ) -> None:
        self._real = real
        super().__init__(member, surroundings, clock, real.keys())
        self.ratings |= {device: each.rating for device, each in real.items() if each.rating}

    def holds(self, device: Device) -> bool:
        return device not in self._real or self._real[device].holds

    def _ambient(self, time_s: float) -> Ambient:
        """To the simulated part, what real devices deliver is less demand."""
        ambient, real = super()._ambient(time_s), self._real
        weather = real[WEATHER].reading if WEATHER in real else None
        if isinstance(weather, WeatherReading) and weather.irradiance_w_m2 is not None:
            ambient = ambient._replace(irradiance_w_m2=max(weather.irradiance_w_m2, 0.0))
        readings = [each.reading for each in real.values() if each.reading]
        given = [each for each in readings if not isinstance(each, MeterReading)]
        power_kw, heat_kw = (sum(each.into_kw(bus) for each in given) for bus in Commodity)
        return ambient._replace(
            demand_kw=ambient.demand_kw - power_kw, heat_demand_kw=ambient.heat_demand_kw - heat_kw
        )

    def _measure(self, device: Device, now: datetime) -> Reading | None:
        if device not in self._real:
            return super()._measure(device, now)
        reading = self._real[device].reading
        if isinstance(reading, MeterReading) and reading.power_kw is not None:
            ambient = self._ambient(now.timestamp())
            flows = [part.flow(ambient) for part in self.parts.values()]
            simulated_kw = sum(flow.power_kw if device == METER else flow.heat_kw for flow in flows)
            return type(reading)(reading.time, reading.power_kw - simulated_kw)
        return reading

    async def _apply(self, device: Device, power_kw: float, lease_s: float | None) -> None:
        if device in self._real:
            await self._real[device].write(power_kw, lease_s)
        else:
            await super()._apply(device, power_kw, lease_s)


@asynccontextmanager
async def mixed_site(
    member: Member, surroundings: Surroundings, clock: Clock, transport: Transport
) -> AsyncIterator[MixedSite]:
    async with AsyncExitStack() as stack:
        real, identity = {}, Identity(f"simulator-{uuid4().hex[:8]}")
        for device in (d for d in devices_of(member.site) if d in member.simulator.real):
            address = member.simulator.real[device]
            client = EndpointClient(address, _ANSWER_WITHIN_S, transport)
            await stack.enter_async_context(client)
            real[device] = RealDevice(device, client, identity, clock)
            await real[device].describe()
        async with in_background(*(each.keep_reading() for each in real.values())):
            yield MixedSite(member, surroundings, clock, real)
