"""How far an ORC is believed, and held to its setpoints."""

from dataclasses import replace
from datetime import datetime, timedelta

from controller.devices.device import Device, Reading, Trace, Usage, UsageMeter, around
from controller.devices.orc.learning import LearningMeter
from controller.devices.orc.reading import TANK_SENSORS, OrcReading
from controller.devices.orc.runs import OrcUsage, longest_warm_up
from controller.runtime.quantities import HOT
from solver.assets import Orc, Site
from solver.assets.orc import OrcState
from solver.dispatch.moment import Moment
from solver.site.asset import Range


class OrcDevice(Device):
    reading, asset, comes_back = OrcReading, Orc, True
    traces = (
        Trace("Power", "orc_kw", "ORC", "area", "#e4572e", against_plan=True),
        Trace("Heat", "condenser_kw", "From the condenser", "area", "#2a9d8f"),
    )

    def needs(self, site: Site) -> tuple[str, ...]:
        """Heat that it gives unseen would pass for less demand."""
        return (*self.needed, "heat_kw") if self.unit_in(site, Orc).heat_share else self.needed

    def completed(self, site: Site, reading: Reading) -> Reading:
        assert isinstance(reading, OrcReading)
        if reading.tank_kwh is not None:
            return reading
        level_kwh = reading.level_by_temperature_kwh(self.unit_in(site, Orc))
        return reading if level_kwh is None else replace(reading, tank_kwh=level_kwh)

    def ranges(self, site: Site) -> dict[str, Range]:
        most_kw = self.unit_in(site, Orc).max_kw
        temperatures = (*TANK_SENSORS, "source_c", "condenser_c")
        return {"power_kw": around(-most_kw, most_kw)} | dict.fromkeys(
            temperatures, (HOT.lowest, HOT.highest)
        )

    def usage_meter(self, site: Site, readings_last: timedelta) -> UsageMeter:
        return LearningMeter(self, site, readings_last)

    def state(self, site: Site, reading: Reading, usage: Usage, now: datetime) -> OrcState:
        assert isinstance(reading, OrcReading) and isinstance(usage, OrcUsage)
        running = bool(usage.orc_running and site.get(Orc, self.unit))
        return OrcState(running, usage.orc_since(now), bool(reading.tripped))

    def excused_kw(self, told_kw: float, moment: Moment) -> Range:
        orc = self.unit_in(moment.site, Orc)
        if orc.state_in(moment.now.state).orc_since < longest_warm_up(orc):
            return super().excused_kw(told_kw, moment)
        possible_kw = min(told_kw, orc.most_kw(moment))
        possible_kw *= possible_kw >= orc.min_kw
        return min(told_kw, possible_kw), max(told_kw, possible_kw)

    def is_warming_up(self, told_kw: float, moment: Moment) -> bool:
        orc = self.unit_in(moment.site, Orc)
        since = orc.state_in(moment.now.state).orc_since
        return since < longest_warm_up(orc) and orc.most_kw(moment) >= told_kw


ORC = OrcDevice()
