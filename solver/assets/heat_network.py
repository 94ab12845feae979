"""A site's heat meter: its connection to district heat, and to its peers."""

import numpy as np

from solver.assets.asset import Replay, SiteModel
from solver.assets.connection import Connection
from solver.assets.tariff import Tariff
from solver.inputs import Commodity, Inputs
from solver.parameters import NonNegative

_NUDGE_PER_KWH = 1e-6


class HeatNetwork(Connection):
    columns = ("heat_import_kw", "heat_export_kw", "heat_unserved_kw")

    peak_per_kw: NonNegative = 0.0

    def constrain(self, model: SiteModel) -> None:
        """Call this after the other assets that make or take heat."""
        inputs = model.inputs
        demand_kw = model.inputs.required("heat_demand_kw")
        bought, sold = self.meter(model, model.heat_kw - demand_kw, self.columns)
        unserved = model.variable("heat_unserved_kw", upper=demand_kw.clip(0))
        model.equal(model.heat_kw + bought - sold + unserved, demand_kw)
        _tariff(inputs).charge(model, bought, sold)
        # Heat that nobody pays for is still offered to the peers, rather than thrown away.
        model.pay((unserved * model.unserved.per_kwh - sold * _NUDGE_PER_KWH) * inputs.hours)
        if self.peak_per_kw:
            rise = model.variable("heat_peak_rise_kw")
            model.at_most(rise.earlier(), rise)
            model.at_most(bought, rise + inputs.state.heat_peak_kw)
            model.pay(rise.last() * self.peak_per_kw)

    def replay(self, replay: Replay) -> None:
        inputs = replay.inputs
        demand_kw = replay.inputs.required("heat_demand_kw")
        bought, sold, unserved = (getattr(replay.schedule, name) for name in self.columns)
        self.check_meter(replay, "heat ", bought, sold)
        replay.within("unserved heat", unserved, 0, demand_kw.clip(0))
        replay.heat_kw += bought - sold + unserved - demand_kw
        self.price(replay)
        replay.running_cost += self.peak_per_kw * max(
            float(np.max(bought)) - inputs.state.heat_peak_kw, 0
        )
        replay.go_short(unserved, "heat demand is unserved")

    def price(self, replay: Replay) -> None:
        schedule = replay.schedule
        _tariff(replay.inputs).book(replay, schedule.heat_import_kw, schedule.heat_export_kw)
        replay.discounts += _NUDGE_PER_KWH * replay.energy(schedule.heat_export_kw)


def _tariff(inputs: Inputs) -> Tariff:
    buy = inputs.required("heat_buy_per_kwh")
    sell = inputs.required("heat_sell_per_kwh")
    return Tariff("heat", buy, sell, inputs.peers.get(Commodity.HEAT))
