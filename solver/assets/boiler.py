"""A gas boiler."""

from solver.dispatch.merit_order import Block, Offer
from solver.dispatch.moment import TIE_BREAK, Controlled, Guide, Moment, Rank
from solver.dispatch.valuation import Source, Valuation, Valued
from solver.inputs import Commodity
from solver.parameters import Efficiency, NonNegative
from solver.site.asset import Penalty, Range, Replay, SiteModel, Sizable, Worth


class Boiler(Controlled, Valued):
    """Makes heat at the price of its gas. Without district heat it is the site's backup."""

    kind, order, size = "boiler", 90, Sizable("max_kw", "kW", is_optional=False)
    columns, flows = ("boiler_kw",), ("boiler_kw", "")
    bus, doing = Commodity.HEAT, ("firing the boiler", "")

    max_kw: NonNegative
    efficiency: Efficiency = 0.9
    gas_per_kwh: NonNegative
    is_backup: bool = False
    """It stands in for district heat: it is planned as the heat meter's import, at its own cost."""

    @property
    def cost_per_kwh(self) -> float:
        return self.gas_per_kwh / self.efficiency

    @property
    def rated_kw(self) -> Range:
        return 0.0, self.max_kw

    def stands_in(self) -> bool:
        return self.is_backup

    def bound_worth(self, worth: Worth) -> None:
        worth.heat = min(worth.heat, self.cost_per_kwh / 2)

    def raise_penalty(self, penalty: Penalty) -> None:
        penalty.outweigh(self.cost_per_kwh)

    def constrain(self, model: SiteModel) -> None:
        if not self.is_backup:
            heat = model.variable("boiler_kw", upper=self.max_kw)
            model.heat_kw += heat
            model.pay(heat * self.cost_per_kwh * model.inputs.hours)

    def replay(self, replay: Replay) -> None:
        heat = replay.schedule["boiler_kw"]
        replay.within("the boiler", heat, 0, 0 if self.is_backup else self.max_kw)
        replay.heat_kw += heat
        replay.running_cost += self.cost_per_kwh * replay.energy(heat)

    def source(self, valuation: Valuation, bus: Commodity) -> Source | None:
        return (self.cost_per_kwh, self.max_kw) if bus == self.bus and not self.is_backup else None

    def offer(self, moment: Moment, guide: Guide) -> Offer:
        return Offer(0.0, [Block(self.max_kw, self.cost_per_kwh + TIE_BREAK * self.is_backup)])

    def offer_by_rule(self, moment: Moment) -> Offer:
        return Offer(0.0, [Block(self.max_kw, Rank.COSTLY)])
