"""A site's connection to the public grid."""

import numpy as np

from solver.assets.asset import Asset, Replay, SiteModel
from solver.assets.tariff import Tariff
from solver.inputs import Commodity, Inputs
from solver.parameters import NonNegative


class Grid(Asset):
    columns = ("import_kw", "export_kw", "unserved_kw")

    import_limit_kw: NonNegative | None = None
    export_limit_kw: NonNegative | None = None

    @property
    def most_import_kw(self) -> float:
        return np.inf if self.import_limit_kw is None else self.import_limit_kw

    @property
    def most_export_kw(self) -> float:
        return np.inf if self.export_limit_kw is None else self.export_limit_kw

    def constrain(self, model: SiteModel) -> None:
        """Call this last: what the other assets can take or give bounds the meter's flows."""
        inputs = model.inputs
        deficit = model.largest(model.power_kw * -1.0)
        surplus = model.largest(model.power_kw)
        bought = model.variable("import_kw", upper=np.clip(deficit, 0, self.most_import_kw))
        sold = model.variable("export_kw", upper=np.clip(surplus, 0, self.most_export_kw))
        model.never_both(bought, sold)
        model.power_kw += bought - sold
        _tariff(inputs).charge(model, bought, sold)
        if self.import_limit_kw is not None:
            unserved = model.variable("unserved_kw", upper=inputs.demand_kw.clip(0))
            model.power_kw += unserved
            model.pay(unserved * inputs.unserved_per_kwh * inputs.hours)

    def replay(self, replay: Replay) -> None:
        inputs, schedule = replay.inputs, replay.schedule
        bought, sold, unserved = schedule.import_kw, schedule.export_kw, schedule.unserved_kw
        replay.within("import", bought, 0, self.most_import_kw)
        replay.within("export", sold, 0, self.most_export_kw)
        replay.within("unserved demand", unserved, 0, inputs.demand_kw.clip(0))
        replay.never_both("import and export", bought, sold)
        replay.power_kw += bought - sold + unserved
        _tariff(inputs).book(replay, bought, sold)
        unserved_kwh = replay.energy(unserved)
        replay.penalty += inputs.unserved_per_kwh * unserved_kwh
        if unserved_kwh > 1e-6:
            replay.flags.append(f"{unserved_kwh:.4g} kWh of demand is unserved at the import limit")


def _tariff(inputs: Inputs) -> Tariff:
    return Tariff(
        "power", inputs.buy_per_kwh, inputs.sell_per_kwh, inputs.peers.get(Commodity.POWER)
    )
