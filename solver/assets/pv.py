"""A photovoltaic array whose output can be curtailed."""

from solver.assets.asset import Asset, Replay, SiteModel
from solver.parameters import NonNegative


class Pv(Asset):
    columns = ("pv_kw",)

    curtailment_per_kwh: NonNegative = 0.0

    def constrain(self, model: SiteModel) -> None:
        available_kw = model.inputs.pv_available_kw
        power = model.variable("pv_kw", upper=available_kw)
        model.power_kw += power
        if self.curtailment_per_kwh:
            curtailed = model.variable("curtailed_kw")
            model.equal(power + curtailed, available_kw)
            model.pay(curtailed * self.curtailment_per_kwh * model.inputs.hours)

    def replay(self, replay: Replay) -> None:
        power, available_kw = replay.schedule.pv_kw, replay.inputs.pv_available_kw
        replay.within("PV output", power, 0, available_kw)
        replay.power_kw += power
        replay.running_cost += self.curtailment_per_kwh * replay.energy(available_kw - power)
