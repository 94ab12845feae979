"""A field of solar thermal collectors."""

from typing import TypeVar

from solver.assets.asset import Asset, Replay, SiteModel
from solver.inputs import Floats
from solver.parameters import Efficiency, NonNegative

Irradiance = TypeVar("Irradiance", float, Floats)


class Collector(Asset):
    columns = ("collected_kw",)

    area_m2: NonNegative
    efficiency: Efficiency
    exchanger_efficiency: Efficiency = 1.0

    def heat_kw(self, irradiance_w_m2: Irradiance) -> Irradiance:
        """The most heat that the field delivers. What is not taken is defocused."""
        return self.exchanger_efficiency * self.efficiency * self.area_m2 * irradiance_w_m2 / 1000

    def constrain(self, model: SiteModel) -> None:
        available = self.heat_kw(model.inputs.irradiance_w_m2)
        model.heat_kw += model.variable("collected_kw", upper=available)

    def replay(self, replay: Replay) -> None:
        collected = replay.schedule.collected_kw
        replay.within("collected heat", collected, 0, self.heat_kw(replay.inputs.irradiance_w_m2))
        replay.heat_kw += collected
