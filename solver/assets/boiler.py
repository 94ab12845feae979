"""A gas boiler."""

from solver.assets.asset import Asset, Penalty, Replay, SiteModel
from solver.parameters import Efficiency, NonNegative


class Boiler(Asset):
    columns = ("boiler_kw",)

    max_kw: NonNegative
    efficiency: Efficiency = 0.9
    gas_per_kwh: NonNegative
    is_backup: bool = False
    """It stands in for district heat: it is planned as the heat meter's import, at its own cost."""

    @property
    def cost_per_kwh(self) -> float:
        return self.gas_per_kwh / self.efficiency

    def raise_penalty(self, penalty: Penalty) -> None:
        penalty.outweigh(self.cost_per_kwh)

    def constrain(self, model: SiteModel) -> None:
        self.raise_penalty(model.unserved)
        if not self.is_backup:
            heat = model.variable("boiler_kw", upper=self.max_kw)
            model.heat_kw += heat
            model.pay(heat * self.cost_per_kwh * model.inputs.hours)

    def replay(self, replay: Replay) -> None:
        self.raise_penalty(replay.unserved)
        heat = replay.schedule.boiler_kw
        replay.within("the boiler", heat, 0, 0 if self.is_backup else self.max_kw)
        replay.heat_kw += heat
        replay.running_cost += self.cost_per_kwh * replay.energy(heat)
