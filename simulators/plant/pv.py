"""A simulated PV array."""

from datetime import datetime
from typing import Any

from controller.devices.device import Device
from controller.devices.pv import PvReading
from controller.devices.setpoints import Rating
from controller.field.gateway.map.tables import DrivenTable
from controller.inputs.feeds.feed import as_it_stands
from controller.inputs.series.series import Series
from simulators.plant.part import STAND_IN_SUN_W_M2, Flow, Part, Setting, add_unit
from simulators.plant.surroundings import Ambient
from solver.assets import Pv


class SimulatedPv(Part):
    def __init__(self, device: Device, setting: Setting) -> None:
        super().__init__(device, setting)
        self._pv, traits = device.unit_in(setting.member.site, Pv), self._traits
        self._key = self._pv.available
        peak_kw = _peak_kw(as_it_stands(setting.member.sources[self._key].required))
        self.setpoint_kw = peak_kw if traits.pv_safe_kw is None else traits.pv_safe_kw
        self.rating = Rating(0.0, peak_kw, safe_kw=self.setpoint_kw)

    @staticmethod
    def stand_in(table: DrivenTable, site: dict[str, Any]) -> None:
        add_unit(site, "pv", table, available_kw=table.max_kw * STAND_IN_SUN_W_M2 / 1000)

    def flow(self, ambient: Ambient) -> Flow:
        return Flow(min(self.setpoint_kw, ambient.own[self._key], self.passage_kw[1]))

    def advance(self, hours: float, ambient: Ambient) -> Flow:
        flow = self.flow(ambient)
        self._count(hours, pv_kw=flow.power_kw)
        self.running_cost += (
            self._pv.curtailment_per_kwh * (ambient.own[self._key] - flow.power_kw) * hours
        )
        return flow

    def reading(self, now: datetime, ambient: Ambient) -> PvReading:
        available_kw = ambient.own[self._key] if self._traits.pv_reports_available else None
        return PvReading(now, self.flow(ambient).power_kw, available_kw)

    def answers(self, ambient: Ambient) -> bool:
        return ambient.own[self._key] > 0 or not self._traits.pv_sleeps


def _peak_kw(series: Series) -> float:
    """The inverter is rated for the most that the array ever gives."""
    return series.bounds[1]
