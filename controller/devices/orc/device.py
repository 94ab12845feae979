"""How far an ORC is believed, and held to its setpoints."""

from datetime import datetime, timedelta

from controller.devices.device import Device, Reading, Trace, Usage, UsageMeter, around
from controller.devices.orc.runs import ORC_WARM_UP, OrcReading, OrcUsage, RunMeter
from solver.assets import Orc, Site
from solver.assets.orc import OrcState
from solver.dispatch.moment import Moment
from solver.site.asset import Range


class OrcDevice(Device):
    reading, asset, comes_back = OrcReading, Orc, True
    traces = (Trace("Power", "orc_kw", "ORC", "area", "#e4572e", against_plan=True),)

    def ranges(self, site: Site) -> dict[str, Range]:
        most_kw = self.unit_in(site, Orc).max_kw
        return {"power_kw": around(-most_kw, most_kw)}

    def usage_meter(self, site: Site, readings_last: timedelta) -> UsageMeter:
        return RunMeter(self.unit_in(site, Orc), readings_last)

    def state(self, site: Site, reading: Reading, usage: Usage, now: datetime) -> OrcState:
        assert isinstance(reading, OrcReading) and isinstance(usage, OrcUsage)
        running = bool(usage.orc_running and site.get(Orc, self.unit))
        return OrcState(running, usage.orc_since(now), bool(reading.tripped))

    def excused_kw(self, told_kw: float, moment: Moment) -> Range:
        orc = self.unit_in(moment.site, Orc)
        if orc.state_in(moment.now.state).orc_since < ORC_WARM_UP:
            return super().excused_kw(told_kw, moment)
        possible_kw = min(told_kw, orc.most_kw(moment))
        possible_kw *= possible_kw >= orc.min_kw
        return min(told_kw, possible_kw), max(told_kw, possible_kw)

    def is_warming_up(self, told_kw: float, moment: Moment) -> bool:
        orc = self.unit_in(moment.site, Orc)
        since = orc.state_in(moment.now.state).orc_since
        return since < ORC_WARM_UP and orc.most_kw(moment) >= told_kw


ORC = OrcDevice()
