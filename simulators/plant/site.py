"""A simulated site: its devices on one bus, behind one meter."""

from collections.abc import Collection
from dataclasses import astuple, dataclass, replace
from datetime import datetime, timedelta

from controller.devices.collector import WEATHER, WeatherReading
from controller.devices.device import Device, Reading
from controller.devices.kinds import devices_of
from controller.devices.meters import HEAT_METER, METER, HeatMeterReading, MeterReading
from controller.field.endpoint.backend import DeviceError
from controller.inputs.scenario import Member
from controller.runtime.clock import Clock
from simulators.faults.faults import FaultKind, Faults
from simulators.plant.assembly import assemble
from simulators.plant.battery import SimulatedBattery
from simulators.plant.bottleneck import bottlenecks_of
from simulators.plant.drives import Drives
from simulators.plant.orc import SimulatedOrc
from simulators.plant.part import Flow
from simulators.plant.registers import registers_of
from simulators.plant.sensors import Sensors
from simulators.plant.surroundings import INSTANT_H, Ambient, Surroundings
from solver.assets import Tank
from solver.assets.orc.condenser import Condenser
from solver.inputs import qualified


@dataclass
class Counters:
    """Of one meter, since the simulation began."""

    import_kwh: float = 0.0
    export_kwh: float = 0.0

    def count(self, net_kwh: float) -> None:
        self.import_kwh += max(net_kwh, 0.0)
        self.export_kwh += max(-net_kwh, 0.0)


class SimulatedSite:
    """The back end of a simulated endpoint. It catches up with the clock whenever it is touched."""

    def __init__(
        self,
        member: Member,
        surroundings: Surroundings,
        clock: Clock,
        real: Collection[Device] = (),
    ) -> None:
        """`real` are the devices that are left to a subclass."""
        self._reached = clock.now()
        self.member, (self.loop, parts) = (
            member,
            assemble(member, lambda: self._reached.timestamp()),
        )
        self.parts = {device: part for device, part in parts.items() if device not in real}
        self.orc = next((p for p in parts.values() if isinstance(p, SimulatedOrc)), None)
        self.battery = next((p for p in parts.values() if isinstance(p, SimulatedBattery)), None)
        """The first of each, for rehearsals that watch one."""
        self.devices = devices_of(member.site)
        self.ratings = {device: part.rating for device, part in self.parts.items() if part.rating}
        self.faults = Faults(self.devices, real, clock)
        self.counters, self.heat_counters = Counters(), Counters()
        self._bottlenecks = bottlenecks_of(member.site, self.parts)
        self._sensors = Sensors(member, self.faults)
        self._drives = Drives(self.parts, self.faults)
        simulated = [device for device in self.devices if device not in real]
        self._registers = registers_of(simulated, member.simulator)
        self._surroundings, self._clock = surroundings, clock
        self._advanced_s = clock.monotonic()
        surroundings.at(clock.now().timestamp())
        self._is_prompt = not (self._registers or any(p.dead_time for p in parts.values()))

    def totals(self) -> dict[str, float]:
        """By a schedule's columns: each level, and each power's energy so far."""
        self.catch_up()
        totals = {"import_kw": self.counters.import_kwh, "export_kw": self.counters.export_kwh}
        if self.member.site.heat:
            totals["heat_import_kw"], totals["heat_export_kw"] = astuple(self.heat_counters)
        if self.member.site.get(Tank):
            totals["tank_kwh"] = self.loop.level_kwh
        if self.member.site.get(Condenser):
            totals["condenser_kw"] = self.loop.recovered_kwh
        for device, part in self.parts.items():
            own = part.energy_kwh | part.levels()
            totals |= {qualified(device.unit, column): total for column, total in own.items()}
        return totals | {"running_cost": sum(part.running_cost for part in self.parts.values())}

    def read(self, device: Device) -> Reading | None:
        now = self.catch_up()
        true = self._measure(device, now)
        if true and (register := self._registers.get(device)):
            true = register.shown(true, self._advanced_s)
        return true and self._sensors.show(true)

    def holds(self, device: Device) -> bool:
        return True

    def fault(self, device: Device) -> str:
        return ""

    async def write(self, device: Device, power_kw: float, lease_s: float | None) -> None:
        if latency := self.faults.on(FaultKind.LATENCY, device):
            delay_s = latency.delay.total_seconds()
            await self._clock.sleep(delay_s if lease_s is None else min(delay_s, lease_s))
            if lease_s is not None and (lease_s := lease_s - delay_s) <= 0:
                raise DeviceError(f"the lease ended before the {device} took it")
        for kind in (FaultKind.DROPOUT, FaultKind.REFUSAL):
            if self.faults.on(kind, device):
                raise DeviceError(f"the {device} does not take it (a simulated {kind})")
        if not self.answers(device):
            raise DeviceError(f"the {device} does not answer")
        await self._apply(device, power_kw, lease_s)

    def answers(self, device: Device) -> bool:
        """False for an inverter that sleeps."""
        part = self.parts.get(device)
        return part is None or part.answers(self._ambient(self._clock.now().timestamp()))

    def set_power(self, device: Device, power_kw: float) -> None:
        self.catch_up()
        self._drives.tell(device, power_kw, self._advanced_s)

    def metered(self) -> Flow:
        """What really passes the two meters at this instant, whatever they show."""
        return self._through_meters(self._ambient(self.catch_up().timestamp()))

    def catch_up(self) -> datetime:
        """Run the physics up to the present, which is returned."""
        now, now_s = self._clock.now(), self._clock.monotonic()
        while not self._is_prompt and (event_s := self._next_event_s(now_s)) <= now_s:
            then = now - timedelta(seconds=now_s - event_s)
            self._advance_to(event_s, then)
            self._drives.act(event_s)
            for device, register in self._registers.items():
                if register.next_s(now_s) <= event_s:
                    register.refresh(self._measure(device, then), event_s)
        self._advance_to(now_s, now)
        if self.faults:
            self._drives.act(now_s)
            for part in self.parts.values():
                part.suffer(self.faults)
        return now

    def _next_event_s(self, now_s: float) -> float:
        """When a setpoint next takes effect, or a register is next refreshed."""
        return min([self._drives.next_s, *(r.next_s(now_s) for r in self._registers.values())])

    def _advance_to(self, time_s: float, time: datetime) -> None:
        self._reached = time
        if (seconds := time_s - self._advanced_s) > 0:
            self._advanced_s = time_s
            self._advance(seconds / 3600, self._ambient(time.timestamp() - seconds / 2))

    def _advance(self, hours: float, ambient: Ambient) -> None:
        for part in self.parts.values():
            part.before_time_passes()
        self.loop.fill(hours, ambient)
        self._clip(hours, ambient)
        short = self._short([part.advance(hours, ambient) for part in self.parts.values()], ambient)
        for part in self.parts.values():
            part.settle()
        self.loop.spill()
        for part in self.parts.values():
            part.after_time_passed(hours)
        self.counters.count(short.power_kw * hours)
        self.heat_counters.count(short.heat_kw * hours)

    def _clip(self, hours: float, ambient: Ambient) -> None:
        for bottleneck in self._bottlenecks:
            bottleneck.clip(hours, ambient)

    def _through_meters(self, ambient: Ambient) -> Flow:
        self._clip(INSTANT_H, ambient)
        return self._short([part.flow(ambient) for part in self.parts.values()], ambient)

    def _short(self, flows: list[Flow], ambient: Ambient) -> Flow:
        """What must come through the meters. Heat past the export limit goes to a cooler."""
        power_kw = ambient.demand_kw
        heat_kw = ambient.heat_demand_kw
        network = self.member.site.heat
        for flow in flows:
            power_kw, heat_kw = power_kw - flow.power_kw, heat_kw - flow.heat_kw
        return Flow(power_kw, max(heat_kw, -network.most_export_kw) if network else 0.0)

    def _ambient(self, time_s: float) -> Ambient:
        ambient = self._surroundings.at(time_s)
        for device in self.devices if self.faults else ():
            if cloud := self.faults.on(FaultKind.CLOUD, device):
                ambient = ambient.dimmed(device, 1 - cloud.shade)
        return ambient

    def _measure(self, device: Device, now: datetime) -> Reading | None:
        ambient = self._ambient(now.timestamp())
        if device == METER:
            return MeterReading(now, self._through_meters(ambient).power_kw, **vars(self.counters))
        if device == HEAT_METER:
            heat_kw = self._through_meters(ambient).heat_kw
            return HeatMeterReading(now, heat_kw, **vars(self.heat_counters))
        if device == WEATHER:
            return WeatherReading(now, ambient.irradiance_w_m2, ambient.air_c)
        if not (part := self.parts[device]).answers(ambient):
            return None
        self._clip(INSTANT_H, ambient)
        reading = self._drives.claimed(device, part.reading(now, ambient))
        return replace(reading, unit=device.unit) if device.unit else reading

    async def _apply(self, device: Device, power_kw: float, lease_s: float | None) -> None:
        self.set_power(device, power_kw)
        self.parts[device].is_leased = lease_s is not None
