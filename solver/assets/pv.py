"""A photovoltaic array whose output can be curtailed."""

from solver.dispatch.merit_order import Block, Offer
from solver.dispatch.moment import Controlled, Guide, Moment, Rank
from solver.dispatch.valuation import Source, Valuation, Valued
from solver.inputs import Commodity
from solver.parameters import LARGEST, NonNegative
from solver.site.asset import Range, Replay, SiteModel


class Pv(Controlled, Valued):
    """Its setpoint is a limit: it gives what the sun allows, up to that."""

    kind, order, several, noun = "pv", 30, True, "PV array"
    columns, flows = ("pv_kw",), ("pv_kw", "")
    doing, takes_a_limit, is_dc = ("curtailing PV", ""), True, True

    curtailment_per_kwh: NonNegative = 0.0
    """The cost of each kWh that is held back."""

    @property
    def rated_kw(self) -> Range:
        return 0.0, LARGEST

    @property
    def available(self) -> str:
        """The key of its series."""
        return self.key("pv_available_kw")

    def constrain(self, model: SiteModel) -> None:
        available_kw = model.inputs.required(self.available)
        power = model.variable(self.key("pv_kw"), upper=available_kw)
        model.power_kw += power
        if self.curtailment_per_kwh:
            curtailed = model.variable(self.key("curtailed_kw"))
            model.equal(power + curtailed, available_kw)
            model.pay(curtailed * self.curtailment_per_kwh * model.inputs.hours)

    def replay(self, replay: Replay) -> None:
        (power,) = self.columns_in(replay.schedule)
        available_kw = replay.inputs.required(self.available)
        replay.within("PV output", power, 0, available_kw)
        replay.power_kw += power
        replay.running_cost += self.curtailment_per_kwh * replay.energy(available_kw - power)

    def source(self, valuation: Valuation, bus: Commodity) -> Source | None:
        available_kw = valuation.ensemble[self.available].T
        return (-self.curtailment_per_kwh, available_kw) if bus == self.bus else None

    def offer(self, moment: Moment, guide: Guide) -> Offer:
        return Offer(0.0, [Block(self.from_the_sun_kw(moment), -self.curtailment_per_kwh)])

    def offer_by_rule(self, moment: Moment) -> Offer:
        return Offer(0.0, [Block(self.from_the_sun_kw(moment), Rank.FREE)])

    def from_the_sun_kw(self, moment: Moment) -> float:
        return moment.now.value(self.available)
