"""One site's readings, and the frozen snapshot that each tick works on."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from math import inf
from typing import Any, TypeVar

from controller.devices.readings import (
    ASSET_OF,
    THERMAL,
    BatteryReading,
    Device,
    HeatMeterReading,
    HotWaterReading,
    MeterReading,
    OrcReading,
    PhaseChangeReading,
    PvReading,
    Reading,
    WaterHeaterReading,
    WeatherReading,
    devices_of,
    tank_reader,
)
from controller.devices.setpoints import Control
from controller.scenario import Scenario
from controller.telemetry.feed import Feed
from controller.telemetry.screening import Screen
from controller.telemetry.step_meter import StepMeter
from controller.telemetry.usage import UsageMeter
from solver.assets import Site
from solver.dispatch.conditions import Conditions
from solver.inputs import USUAL_AIR_C, Commodity, SiteState
from solver.parameters import LARGEST

AnyReading = TypeVar("AnyReading", bound=Reading)


@dataclass(frozen=True)
class Snapshot:
    time: datetime
    site: Site
    """Without the assets that cannot be read. Their power counts as demand."""
    readings: Mapping[Device, Reading]
    """The ones that are good and fresh."""
    problems: Mapping[Device, str]
    conditions: Conditions | None
    """None without a meter reading: the grid's limits could not be kept."""


class Telemetry:
    def __init__(self, site: Site, scenario: Scenario) -> None:
        settings = scenario.controller
        self.screen = Screen(site)
        self.feeds = {device: Feed(settings.readings_last) for device in devices_of(site)}
        self.controls: dict[Device, Control] = {}
        self.usage_meter = UsageMeter()
        timing = (scenario.step, scenario.zone, settings.dispatch_every)
        self.meters = {Commodity.POWER: StepMeter(*timing, self.screen.meter_kw)}
        if site.heat:
            self.meters[Commodity.HEAT] = StepMeter(*timing, (-LARGEST, LARGEST))
        self._site, self._tank_reader = site, tank_reader(site)

    def take(self, reading: Reading, control: Control | None, now: datetime) -> bool:
        """False if the reading is passed over."""
        feed = self.feeds[reading.device]
        if control:
            self.controls[reading.device] = control
        if fault := self.screen.fault(reading, now):
            feed.fault = fault
            return False
        before = feed.newest.time if feed.newest and feed.newest.time < reading.time else None
        if not feed.add(reading, now):
            return False
        if isinstance(reading, OrcReading) and self._site.orc:
            self.usage_meter.take_orc(self._site.orc, reading, before)
        elif isinstance(reading, BatteryReading):
            self.usage_meter.take_battery(reading, before)
        elif isinstance(reading, HeatMeterReading):
            self.meters[Commodity.HEAT].take(reading)
        elif isinstance(reading, MeterReading):
            self.meters[Commodity.POWER].take(reading)
        return True

    def snapshot(self, now: datetime, distrusted: Mapping[Device, str]) -> Snapshot:
        """`distrusted` devices are left out although their readings look good, for that reason."""
        readings, problems = {}, dict(distrusted)
        for device, feed in self.feeds.items():
            if problem := feed.problem(now):
                problems[device] = problem
            if device not in distrusted and (reading := feed.fresh(now)):
                readings[device] = reading
        site = self._site if len(readings) == len(self.feeds) else self._as_readable(readings)
        conditions = self._conditions(site, readings, now) if Device.METER in readings else None
        return Snapshot(now, site, readings, problems, conditions)

    def _as_readable(self, readings: Mapping[Device, Reading]) -> Site:
        """Without its meter, nothing on the heat bus can be controlled."""
        lost = self.feeds.keys() - readings.keys() - {Device.METER, Device.WEATHER}
        lost |= set(THERMAL) if Device.HEAT_METER in lost else set()
        lost |= {Device.ORC, Device.SOLAR_HEAT} if self._tank_reader in lost else set()
        absent: dict[str, Any] = {ASSET_OF[device]: None for device in lost}
        if self._tank_reader in lost:
            absent["tank"] = None
        return replace(self._site, **absent)

    def _conditions(
        self, site: Site, readings: Mapping[Device, Reading], now: datetime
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
                orc_running=bool(usage.orc_running),
                orc_since=usage.orc_since(now),
                orc_tripped=bool(orc.tripped),
                low_tank_kwh=taps.low_tank_kwh or 0.0,
                phase_change_kwh=of(PhaseChangeReading).level_kwh or 0.0,
                water_heater_kwh=max(site.water_heater.level_kwh(heater.temperature_c or 0), 0.0)
                if site.water_heater
                else 0.0,
                heat_peak_kw=usage.heat_peak_kw,
            ),
            demand_kw=sum(each.electric_kw for each in self._as_metered(readings, Device.METER)),
            irradiance_w_m2=max(weather.irradiance_w_m2 or 0.0, 0.0),
            pv_available_kw=self._pv_available_kw(of(PvReading)),
            orc_limit_kw=_limit(orc.limit_kw),
            charge_limit_kw=_limit(battery.charge_limit_kw),
            discharge_limit_kw=_limit(battery.discharge_limit_kw),
            air_c=USUAL_AIR_C if weather.air_c is None else weather.air_c,
            heat_demand_kw=sum(
                each.thermal_kw for each in self._as_metered(readings, Device.HEAT_METER)
            ),
            hot_water_l_h=taps.draw_l_h or heater.draw_l_h or 0.0,
        )

    def _as_metered(self, readings: Mapping[Device, Reading], meter: Device) -> list[Reading]:
        """Each device counts as it was when the meter was read, or a late meter would make the
        controller chase its own last move."""
        if meter not in readings:
            return []
        return [self.feeds[device].nearest(readings[meter].time) for device in readings]

    def _pv_available_kw(self, reading: PvReading) -> float:
        if reading.available_kw is not None:
            return reading.available_kw
        power_kw = max(reading.power_kw or 0.0, 0.0)
        control = self.controls.get(Device.PV)
        limited = (
            reading.power_kw is not None and control and power_kw >= 0.98 * control.commanded_kw
        )
        return 1.2 * power_kw + 0.2 if limited else power_kw


def _limit(limit_kw: float | None) -> float:
    return inf if limit_kw is None else limit_kw
