"""The exchanger that takes the heat of the collectors and the tank to a site's heat demand."""

from solver.assets.asset import Asset, Replay, SiteModel
from solver.parameters import NonNegative


class SolarHeat(Asset):
    columns = ("solar_heat_kw",)

    max_kw: NonNegative
    intake_kw: NonNegative = 0.0
    """How fast the tank can be filled from the other side. One that drives an ORC is too hot."""

    def constrain(self, model: SiteModel) -> None:
        heat = model.variable("solar_heat_kw", lower=-self.intake_kw, upper=self.max_kw)
        model.solar_kw -= heat
        model.heat_kw += heat

    def replay(self, replay: Replay) -> None:
        heat = replay.schedule.solar_heat_kw
        replay.within("solar heat", heat, -self.intake_kw, self.max_kw)
        replay.solar_kw -= heat
        replay.heat_kw += heat
