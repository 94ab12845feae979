"""One site's readings, and the snapshot that is made of them."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime, timedelta

from controller.devices.device import Device, PowerReading, Reading
from controller.devices.kinds import devices_of, tank_readers
from controller.devices.meters import HEAT_METER, METER, METER_OF, MeterReading
from controller.devices.pv import PvReading
from controller.devices.screening import Screen
from controller.devices.setpoints import Control
from controller.loop.forecast.clear_sky import ClearSky
from controller.loop.telemetry.buses import Buses
from controller.loop.telemetry.feed import Feed
from controller.loop.telemetry.inverter import InverterResponse
from controller.loop.telemetry.peak import grid_state
from controller.loop.telemetry.response import Response, noise_kw
from controller.loop.telemetry.snapshot import Snapshot, without
from controller.loop.telemetry.step_meter import StepMeter
from controller.loop.timing import Timing
from solver.assets import Grid, Site, Tank
from solver.assets.tank import TankState
from solver.dispatch.conditions import Conditions
from solver.inputs import USUAL_AIR_C, Commodity
from solver.state import SiteState, UnitState

_LOST_FOR_GOOD = timedelta(days=1)
_DEMAND_OF = {Commodity.POWER: "demand_kw", Commodity.HEAT: "heat_demand_kw"}


class Telemetry:
    """Takes a site's readings as they come, and keeps what they show about each device."""

    def __init__(self, site: Site, timing: Timing, sky: ClearSky) -> None:
        devices = devices_of(site)
        self.screen = Screen(site)
        self.feeds = {device: Feed(timing.stale_after) for device in devices}
        self.controls: dict[Device, Control] = {}
        self.usage_meters = {d: d.usage_meter(site, timing.stale_after) for d in devices}
        steps = (timing.step, timing.zone, timing.dispatch_every)
        self.meters = {
            bus: StepMeter(*steps, self.screen.ranges[METER_OF[bus]]["power_kw"])
            for bus in site.connections
        }
        self.inverters = {d: InverterResponse(sky) for d in devices if d.takes_a_limit}
        self.responses = {
            d: self.inverters.get(d) or Response() for d in devices if d.is_controlled
        }
        self.buses = Buses(self.responses, timing.reading_lag)
        self._site = self._described = site
        self._timing = timing
        self._tank_readers = tank_readers(site)
        self._named: dict[str, Device] = {device: device for device in devices}
        self._series = {device: device.series() for device in devices}

    def take(self, reading: Reading, control: Control | None, now: datetime) -> bool:
        """False if the reading is passed over."""
        device = self._named[reading.device]
        feed, response = self.feeds[device], self.responses.get(device)
        if control and response:
            self.controls[device] = control
            response.note_control(control, now.timestamp())
        before = feed.newest.time if feed.newest and feed.newest.time < reading.time else None
        if (kept := feed.add(self.screen.check(reading, now), now)) is None:
            return False
        if response and isinstance(kept, PowerReading):
            response.take(kept, now.timestamp(), self.buses.blind_s)
        self.usage_meters[device].take(kept, control, before, now)
        if isinstance(kept, MeterReading):
            if self.meters[kept.bus].is_beyond(kept.time, now):
                return False
            self.meters[kept.bus].take(kept)
        return True

    def learn(self, readings: Mapping[Device, Reading], now: datetime) -> None:
        """From the next snapshot on, the site is as its devices have shown it to be."""
        changed = [meter.learn(readings, now) for meter in self.usage_meters.values()]
        if any(changed):
            self._site = self._described
            for meter in self.usage_meters.values():
                self._site = meter.corrected(self._site)
            self.screen = Screen(self._site)

    def skip(self, jump: timedelta) -> None:
        """Take a jump of the clock for what it is: no time at all."""
        for usage_meter in self.usage_meters.values():
            usage_meter.skip(jump)
        for meter in self.meters.values():
            meter.skip(jump)
        for response in self.responses.values():
            response.skip(jump.total_seconds())

    def snapshot(self, now: datetime, distrusted: Mapping[Device, str]) -> Snapshot:
        """`distrusted` devices are left out although their readings look good, for that reason."""
        readings, problems = self._fresh(now, distrusted)
        asleep = [d for d, each in self.inverters.items() if d in problems and each.may_sleep(now)]
        for device in asleep:
            del problems[device]
            readings[device] = PvReading(now, 0.0, 0.0, unit=device.unit)
        for meter, problem in self.buses.update(readings, now, asleep).items():
            problems[meter] = problem
            del readings[meter]
        site = planned = self._site
        known, unmeasured = readings, set[str]()
        if lost := self.feeds.keys() - readings.keys():
            known = self._last_known(lost, now) | readings
            site, planned = without(site, lost), without(site, lost - known.keys())
            unmeasured = {key for device in lost for key in self._series[device]}
            unmeasured |= {_DEMAND_OF[bus] for device in lost for bus in device.buses}
        series = self._measured(readings)
        for device, inverter in self.inverters.items():
            if device in readings and device not in asleep:
                series |= dict.fromkeys(self._series[device], inverter.available_kw)
                unmeasured |= self._series[device].keys() if inverter.hides_the_sun else set()
        conditions = self._conditions(site, known, series, now) if METER in readings else None
        if conditions and site.bottlenecks:
            unreported = [
                d for d in self.inverters if getattr(readings.get(d), "available_kw", 0) is None
            ]
            conditions = replace(conditions, unreported=unreported)
            clipped = _clipped(site, readings).intersection(unreported)
            unmeasured |= {key for device in clipped for key in self._series[device]}
        return Snapshot(now, site, planned, readings, problems, conditions, unmeasured, asleep)

    def _fresh(
        self, now: datetime, distrusted: Mapping[Device, str]
    ) -> tuple[dict[Device, Reading], dict[Device, str]]:
        """The readings that count, and what is wrong with the others."""
        readings, problems = {}, dict(distrusted)
        for device, feed in self.feeds.items():
            if problem := feed.problem(now):
                problems[device] = problem
            if device not in distrusted and (reading := feed.fresh(now)):
                readings[device] = reading
        if len(self._tank_readers) > 1 and self._tank_kwh(readings) is None:
            for device in self._tank_readers:
                problems.setdefault(device, f"tank_kwh: no {device.kind} reports it")
                readings.pop(device, None)
        for device in [d for d in readings if d.serves_heat and HEAT_METER not in readings]:
            problems[device] = "it is left to its thermostat, since the heat meter is not read"
            del readings[device]
        return readings, problems

    def _last_known(self, lost: set[Device], now: datetime) -> dict[Device, Reading]:
        """Of the lost devices that are expected back. An inverter has no state to be known."""
        newest = ((device, self.feeds[device].newest) for device in lost if device.comes_back)
        recent = {d: r for d, r in newest if r and abs(now - r.time) < _LOST_FOR_GOOD}
        return recent | {device: device.reading(now) for device in lost & self.inverters.keys()}

    def _measured(self, readings: Mapping[Device, Reading]) -> dict[str, float]:
        return {
            key: value
            for device, reading in readings.items()
            for key, measured in self._series[device].items()
            if (value := getattr(reading, measured.field)) is not None
        }

    def _tank_kwh(self, readings: Mapping[Device, Reading]) -> float | None:
        """From the newest reading that has it."""
        having = (readings.get(device) for device in self._tank_readers)
        levels = [(r.time, kwh) for r in having if r and (kwh := vars(r)["tank_kwh"]) is not None]
        return max(levels)[1] if levels else None

    def _conditions(
        self, site: Site, known: Mapping[Device, Reading], series: dict[str, float], now: datetime
    ) -> Conditions:
        states: dict[str, UnitState] = {Tank.kind: TankState(self._tank_kwh(known) or 0.0)}
        for device, reading in known.items():
            if state := device.state(site, reading, self.usage_meters[device].usage, now):
                states[device.unit or state.kind] = state
        if site.grid.peak_per_kw:
            usage, meter = self.usage_meters[METER].usage, self.meters[Commodity.POWER]
            states[Grid.kind] = grid_state(usage, meter, site.grid.peak_floor_kw, self._timing, now)
        return Conditions(
            state=SiteState(states),
            demand_kw=self.buses.demand_kw(METER),
            irradiance_w_m2=max(series.pop("irradiance_w_m2", 0.0), 0.0),
            air_c=series.pop("air_c", USUAL_AIR_C),
            heat_demand_kw=self.buses.demand_kw(HEAT_METER) if site.heat else 0.0,
            own=series,
            time_s=now.timestamp(),
            allowed_kw={d: known[d].allowed_kw for d in self.responses if d in known},
        )


def _clipped(site: Site, readings: Mapping[Device, Reading]) -> set[Device]:
    """The devices behind a bottleneck that the sun fills, which hides how much more there is."""
    clipped = set[Device]()
    for neck in site.bottlenecks:
        names = {unit.unit for unit in neck.among(site.units)}
        powers_kw = {d: r.into_kw(Commodity.POWER) for d, r in readings.items() if d in names}
        sun_kw = sum(kw if d.takes_a_limit else min(kw, 0.0) for d, kw in powers_kw.items())
        if sun_kw >= neck.max_kw - noise_kw(neck.max_kw):
            clipped |= powers_kw.keys()
    return clipped
