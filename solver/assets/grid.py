"""A site's connection to the public grid."""

from solver.assets.asset import Replay, SiteModel
from solver.assets.connection import Connection
from solver.assets.tariff import Tariff
from solver.inputs import Commodity, Inputs


class Grid(Connection):
    columns = ("import_kw", "export_kw", "unserved_kw")

    def constrain(self, model: SiteModel) -> None:
        """Call this after the other assets that make or take power."""
        inputs = model.inputs
        bought, sold = self.meter(model, model.power_kw, self.columns)
        model.power_kw += bought - sold
        _tariff(inputs).charge(model, bought, sold)
        if self.import_limit_kw is not None:
            unserved = model.variable("unserved_kw", upper=model.may_go_short_kw)
            model.power_kw += unserved
            model.pay(unserved * model.unserved.per_kwh * inputs.hours)

    def replay(self, replay: Replay) -> None:
        bought, sold, unserved = (getattr(replay.schedule, name) for name in self.columns)
        self.check_meter(replay, "", bought, sold)
        replay.within("unserved demand", unserved, 0, replay.may_go_short_kw)
        replay.power_kw += bought - sold + unserved
        self.price(replay)
        replay.go_short(unserved, "demand is unserved at the import limit")

    def price(self, replay: Replay) -> None:
        _tariff(replay.inputs).book(replay, replay.schedule.import_kw, replay.schedule.export_kw)


def _tariff(inputs: Inputs) -> Tariff:
    peers = inputs.peers.get(Commodity.POWER)
    return Tariff("power", inputs.buy_per_kwh, inputs.sell_per_kwh, peers)
