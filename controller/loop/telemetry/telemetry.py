"""One site's readings, and the snapshot that is made of them."""

from collections.abc import Mapping
from datetime import datetime, timedelta
from math import inf
from typing import TypeVar

from controller.devices.readings import (
    CONTROLLABLE,
    THERMAL,
    BatteryReading,
    Device,
    HeatMeterReading,
    HotWaterReading,
    MeterReading,
    OrcReading,
    PhaseChangeReading,
    PowerReading,
    PvReading,
    Reading,
    WaterHeaterReading,
    WeatherReading,
    devices_of,
    tank_reader,
)
from controller.devices.screening import Screen
from controller.devices.setpoints import Control
from controller.loop.forecast.clear_sky import ClearSky
from controller.loop.telemetry.buses import Buses
from controller.loop.telemetry.feed import Feed
from controller.loop.telemetry.night import Night
from controller.loop.telemetry.response import PvResponse, Response
from controller.loop.telemetry.snapshot import RETURNING, Snapshot, without
from controller.loop.telemetry.step_meter import StepMeter
from controller.loop.telemetry.usage import UsageMeter
from controller.loop.timing import Timing
from solver.assets import Site
from solver.dispatch.conditions import Conditions
from solver.inputs import USUAL_AIR_C, Commodity, SiteState
from solver.parameters import LARGEST

AnyReading = TypeVar("AnyReading", bound=Reading)

_LOST_FOR_GOOD = timedelta(days=1)
_MEASURED_BY = {
    "demand_kw": tuple(d for d in Device if d not in (*THERMAL, Device.WEATHER)),
    "irradiance_w_m2": (Device.WEATHER,),
    "pv_available_kw": (Device.PV,),
    "air_c": (Device.WEATHER,),
    "heat_demand_kw": (*THERMAL, Device.PHASE_CHANGE, Device.WATER_HEATER),
    "hot_water_l_h": (Device.HOT_WATER, Device.WATER_HEATER),
}


class Telemetry:
    def __init__(self, site: Site, timing: Timing, sky: ClearSky) -> None:
        self.screen = Screen(site)
        self.feeds = {device: Feed(timing.stale_after) for device in devices_of(site)}
        self.controls: dict[Device, Control] = {}
        self.usage_meter = UsageMeter(timing.stale_after)
        steps = (timing.step, timing.zone, timing.dispatch_every)
        self.meters = {Commodity.POWER: StepMeter(*steps, self.screen.meter_kw)}
        if site.heat:
            self.meters[Commodity.HEAT] = StepMeter(*steps, (-LARGEST, LARGEST))
        self.pv = PvResponse()
        self.responses = {
            device: self.pv if device == Device.PV else Response()
            for device in CONTROLLABLE
            if device in self.feeds
        }
        self.buses = Buses(self.responses, timing.reading_lag)
        self.night = Night(sky)
        self._site, self._tank_reader = site, tank_reader(site)

    def take(self, reading: Reading, control: Control | None, now: datetime) -> bool:
        """False if the reading is passed over."""
        feed, response = self.feeds[reading.device], self.responses.get(reading.device)
        if control and response:
            self.controls[reading.device] = control
            response.note_control(control, now.timestamp())
        before = feed.newest.time if feed.newest and feed.newest.time < reading.time else None
        kept = feed.add(self.screen.check(reading, now), now)
        if response and isinstance(kept, PowerReading):
            response.take(kept, now.timestamp(), self.buses.blind_s)
        if isinstance(kept, OrcReading) and self._site.orc:
            self.usage_meter.take_orc(self._site.orc, kept, control, before)
            self.usage_meter.keep_behind(now)
        elif isinstance(kept, BatteryReading):
            self.usage_meter.take_battery(kept, before)
        elif isinstance(kept, PvReading):
            self.night.note(self.pv.available_kw)
        elif isinstance(kept, MeterReading):
            is_heat = isinstance(kept, HeatMeterReading)
            meter = self.meters[Commodity.HEAT if is_heat else Commodity.POWER]
            if meter.is_beyond(kept.time, now):
                return False
            meter.take(kept)
        return kept is not None

    def skip(self, jump: timedelta) -> None:
        """Take a jump of the clock for what it is: no time at all."""
        self.usage_meter.skip(jump)
        for meter in self.meters.values():
            meter.skip(jump)
        for response in self.responses.values():
            response.skip(jump.total_seconds())

    def snapshot(self, now: datetime, distrusted: Mapping[Device, str]) -> Snapshot:
        """`distrusted` devices are left out although their readings look good, for that reason."""
        readings, problems, asleep = {}, dict(distrusted), []
        for device, feed in self.feeds.items():
            if problem := feed.problem(now):
                problems[device] = problem
            if device not in distrusted and (reading := feed.fresh(now)):
                readings[device] = reading
        if Device.PV in problems and self.night.has_fallen(now):
            del problems[Device.PV]
            readings[Device.PV], asleep = PvReading(now, 0.0, 0.0), [Device.PV]
        for meter, problem in self.buses.update(readings, now, asleep).items():
            problems[meter] = problem
            del readings[meter]
        site = planned = self._site
        known, unmeasured = readings, set[str]()
        if lost := self.feeds.keys() - readings.keys():
            known = self._last_known(lost, now) | readings
            site, planned = without(site, lost), without(site, lost - known.keys())
            unmeasured = {name for name, by in _MEASURED_BY.items() if not lost.isdisjoint(by)}
        if self.pv.hides_the_sun and not asleep:
            unmeasured.add("pv_available_kw")
        pv_kw = self.pv.available_kw if Device.PV in readings and not asleep else 0.0
        conditions = self._conditions(site, known, pv_kw, now) if Device.METER in readings else None
        return Snapshot(now, site, planned, readings, problems, conditions, unmeasured, asleep)

    def _last_known(self, lost: set[Device], now: datetime) -> dict[Device, Reading]:
        """Of the lost devices that are expected back. PV has no state that must be known."""
        newest = (self.feeds[device].newest for device in lost.intersection(RETURNING))
        recent = {r.device: r for r in newest if r and abs(now - r.time) < _LOST_FOR_GOOD}
        return recent | ({Device.PV: PvReading(now)} if Device.PV in lost else {})

    def _conditions(
        self, site: Site, readings: Mapping[Device, Reading], pv_kw: float, now: datetime
    ) -> Conditions:
        def of(kind: type[AnyReading]) -> AnyReading:
            reading = readings.get(kind.device)
            return reading if isinstance(reading, kind) else kind(now)

        orc = of(OrcReading)
        battery = of(BatteryReading)
        usage = self.usage_meter.usage
        weather = of(WeatherReading)
        taps = of(HotWaterReading)
        heater = of(WaterHeaterReading)
        tank = readings.get(self._tank_reader) if self._tank_reader else None
        return Conditions(
            state=SiteState(
                battery_kwh=battery.level_kwh or 0.0,
                discharged_kwh=usage.discharged_kwh,
                state_of_health=usage.state_of_health,
                tank_kwh=getattr(tank, "tank_kwh", 0.0),
                orc_running=bool(usage.orc_running and site.orc),
                orc_since=usage.orc_since(now),
                orc_tripped=bool(orc.tripped),
                low_tank_kwh=taps.low_tank_kwh or 0.0,
                phase_change_kwh=of(PhaseChangeReading).level_kwh or 0.0,
                water_heater_kwh=max(site.water_heater.level_kwh(heater.temperature_c or 0), 0.0)
                if site.water_heater
                else 0.0,
                heat_peak_kw=usage.heat_peak_kw,
            ),
            demand_kw=self.buses.demand_kw(Device.METER),
            irradiance_w_m2=max(weather.irradiance_w_m2 or 0.0, 0.0),
            pv_available_kw=pv_kw,
            orc_limit_kw=_limit(orc.limit_kw),
            charge_limit_kw=_limit(battery.charge_limit_kw),
            discharge_limit_kw=_limit(battery.discharge_limit_kw),
            air_c=USUAL_AIR_C if weather.air_c is None else weather.air_c,
            heat_demand_kw=self.buses.demand_kw(Device.HEAT_METER) if site.heat else 0.0,
            hot_water_l_h=taps.draw_l_h or heater.draw_l_h or 0.0,
        )


def _limit(limit_kw: float | None) -> float:
    return inf if limit_kw is None else limit_kw
