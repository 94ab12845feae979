"""A simulated PV array."""

from datetime import datetime

from controller.devices.readings import PvReading
from controller.devices.setpoints import Rating
from controller.scenario.tables import SimulatorTable
from simulators.plant.surroundings import Ambient


class SimulatedPv:
    running_cost = 0.0

    def __init__(self, peak_kw: float, traits: SimulatorTable) -> None:
        self.setpoint_kw = peak_kw if traits.pv_safe_kw is None else traits.pv_safe_kw
        self.rating = Rating(0.0, peak_kw, safe_kw=self.setpoint_kw)

    def power_kw(self, ambient: Ambient) -> float:
        return min(self.setpoint_kw, ambient.pv_available_kw)

    def advance(self, _hours: float, ambient: Ambient) -> float:
        return self.power_kw(ambient)

    def totals(self, delivered_kwh: float) -> dict[str, float]:
        return {"pv_kw": delivered_kwh}

    def reading(self, now: datetime, ambient: Ambient) -> PvReading:
        return PvReading(now, self.power_kw(ambient), ambient.pv_available_kw)
