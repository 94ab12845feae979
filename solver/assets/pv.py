"""A photovoltaic array whose output can be curtailed."""

from solver.assets.asset import Asset, Replay, SiteModel


class Pv(Asset):
    columns = ("pv_kw",)

    def constrain(self, model: SiteModel) -> None:
        model.power_kw += model.variable("pv_kw", upper=model.inputs.pv_available_kw)

    def replay(self, replay: Replay) -> None:
        replay.within("PV output", replay.schedule.pv_kw, 0, replay.inputs.pv_available_kw)
        replay.power_kw += replay.schedule.pv_kw
