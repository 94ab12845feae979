"""A simulated site: its devices on one bus, behind one meter."""

from collections.abc import Collection
from dataclasses import astuple, dataclass
from datetime import datetime, timedelta

from controller.devices.readings import (
    Device,
    HeatMeterReading,
    MeterReading,
    Reading,
    WeatherReading,
    devices_of,
)
from controller.field.endpoint.backend import DeviceError
from controller.inputs.scenario import Member
from controller.runtime.clock import Clock
from simulators.faults.faults import FaultKind, Faults
from simulators.plant.assembly import assemble
from simulators.plant.drives import Drives
from simulators.plant.part import Flow
from simulators.plant.registers import registers_of
from simulators.plant.sensors import Sensors
from simulators.plant.surroundings import Ambient, Surroundings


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
        self.member, self._assembly = member, assemble(member)
        self.loop = self._assembly.loop
        self.orc = self._assembly.orc
        self.battery = self._assembly.battery
        self.parts = {
            device: part for device, part in self._assembly.parts.items() if device not in real
        }
        self.devices = devices_of(member.site)
        self.ratings = {device: part.rating for device, part in self.parts.items() if part.rating}
        self.faults = Faults(self.devices, real, clock)
        self.counters, self.heat_counters = Counters(), Counters()
        self._sensors = Sensors(member, self.faults)
        self._drives = Drives(self.parts, member.simulator.battery_dead_time, self.faults)
        simulated = [device for device in self.devices if device not in real]
        self._registers = registers_of(simulated, member.simulator)
        self._surroundings, self._clock = surroundings, clock
        self._advanced_s = clock.monotonic()
        surroundings.at(clock.now().timestamp())
        self._is_prompt = not (self._registers or member.simulator.battery_dead_time)

    def totals(self) -> dict[str, float]:
        """By a schedule's columns: each level, and each power's energy so far."""
        self.catch_up()
        totals = {"import_kw": self.counters.import_kwh, "export_kw": self.counters.export_kwh}
        if self.member.site.heat:
            totals["heat_import_kw"], totals["heat_export_kw"] = astuple(self.heat_counters)
        if self.member.site.tank:
            totals["tank_kwh"] = self.loop.level_kwh
        for part in self.parts.values():
            totals |= part.energy_kwh | part.levels()
        return totals | {"running_cost": sum(part.running_cost for part in self.parts.values())}

    def read(self, device: Device) -> Reading | None:
        now = self.catch_up()
        true = self._measure(device, now)
        if true and (register := self._registers.get(device)):
            true = register.shown(true, self._advanced_s)
        return true and self._sensors.show(true)

    def holds(self, device: Device) -> bool:
        return True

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
        if self.faults and self.orc:
            self.orc.faulted = bool(self.faults.on(FaultKind.TRIP, Device.ORC))
        if self.faults and self.battery:
            self.battery.reversed = bool(self.faults.on(FaultKind.SIGN_FLIP, Device.BATTERY))
        return now

    def _next_event_s(self, now_s: float) -> float:
        """When a setpoint next takes effect, or a register is next refreshed."""
        return min([self._drives.next_s, *(r.next_s(now_s) for r in self._registers.values())])

    def _advance_to(self, time_s: float, time: datetime) -> None:
        if (seconds := time_s - self._advanced_s) > 0:
            self._advanced_s = time_s
            self._advance(seconds / 3600, self._ambient(time.timestamp() - seconds / 2))

    def _advance(self, hours: float, ambient: Ambient) -> None:
        if self.orc:
            self.orc.note_tank()
        self.loop.fill(hours, ambient)
        short = self._short([part.advance(hours, ambient) for part in self.parts.values()], ambient)
        self.loop.spill()
        if self._assembly.hot_water:
            self._assembly.hot_water.take_condenser_heat(hours)
        self.counters.count(short.power_kw * hours)
        self.heat_counters.count(short.heat_kw * hours)

    def _through_meters(self, ambient: Ambient) -> Flow:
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
        if self.faults:
            on_field, on_array = (
                self.faults.on(FaultKind.CLOUD, d) for d in (Device.WEATHER, Device.PV)
            )
            return ambient._replace(
                irradiance_w_m2=ambient.irradiance_w_m2 * (1 - on_field.shade if on_field else 1),
                pv_available_kw=ambient.pv_available_kw * (1 - on_array.shade if on_array else 1),
            )
        return ambient

    def _measure(self, device: Device, now: datetime) -> Reading | None:
        ambient = self._ambient(now.timestamp())
        if device in (Device.METER, Device.HEAT_METER):
            short = self._through_meters(ambient)
            if device == Device.METER:
                return MeterReading(now, short.power_kw, **vars(self.counters))
            return HeatMeterReading(now, short.heat_kw, **vars(self.heat_counters))
        if device == Device.WEATHER:
            return WeatherReading(now, ambient.irradiance_w_m2, ambient.air_c)
        part = self.parts[device]
        return self._drives.claimed(part.reading(now, ambient)) if part.answers(ambient) else None

    async def _apply(self, device: Device, power_kw: float, lease_s: float | None) -> None:
        self.set_power(device, power_kw)
