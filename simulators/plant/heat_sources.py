"""The simulated devices that feed a site's heat bus."""

from datetime import datetime

from controller.devices.readings import BoilerReading, SolarHeatReading
from controller.devices.setpoints import Rating
from simulators.plant.part import INSTANT_H, Flow, Part
from simulators.plant.solar_loop import SolarLoop
from simulators.plant.surroundings import Ambient
from solver.assets import Boiler, SolarHeat


class SimulatedBoiler(Part):
    def __init__(self, boiler: Boiler) -> None:
        super().__init__()
        self.rating, self._boiler = Rating(0.0, boiler.max_kw), boiler

    def flow(self, ambient: Ambient) -> Flow:
        return Flow(0.0, min(max(self.setpoint_kw, 0.0), self._boiler.max_kw))

    def advance(self, hours: float, ambient: Ambient) -> Flow:
        flow = self.flow(ambient)
        self.running_cost += self._boiler.cost_per_kwh * flow.heat_kw * hours
        self._count(hours, boiler_kw=flow.heat_kw)
        return flow

    def reading(self, now: datetime, ambient: Ambient) -> BoilerReading:
        return BoilerReading(now, self.flow(ambient).heat_kw)


class SimulatedSolarHeat(Part):
    def __init__(self, exchanger: SolarHeat, loop: SolarLoop) -> None:
        super().__init__()
        self.rating = Rating(0.0 - exchanger.intake_kw, exchanger.max_kw)
        self._loop = loop

    def flow(self, ambient: Ambient) -> Flow:
        return Flow(0.0, min(self._with_room_kw(INSTANT_H), self._loop.instant_kw(ambient)))

    def advance(self, hours: float, ambient: Ambient) -> Flow:
        heat_kw = self._loop.draw(self._with_room_kw(hours) * hours) / hours
        self._count(hours, solar_heat_kw=heat_kw)
        return Flow(0.0, heat_kw)

    def reading(self, now: datetime, ambient: Ambient) -> SolarHeatReading:
        return SolarHeatReading(now, self.flow(ambient).heat_kw, self._loop.tank_kwh)

    def _with_room_kw(self, hours: float) -> float:
        room_kwh = max(self._loop.tank.capacity_kwh - self._loop.level_kwh, 0.0)
        return max(self.setpoint_kw, -room_kwh / hours)
