"""The price of what passes a site's meter: its tariff, or its peers' offer where that is better."""

from dataclasses import dataclass

import numpy as np

from solver.assets.asset import Replay, SiteModel
from solver.inputs import Floats, Peers
from solver.milp.expression import Expression


@dataclass(frozen=True, eq=False)
class Tariff:
    name: str
    buy_per_kwh: Floats
    sell_per_kwh: Floats
    peers: Peers | None

    def charge(self, model: SiteModel, bought: Expression, sold: Expression) -> None:
        hours, peers = model.inputs.hours, self.peers
        model.pay((bought * self.buy_per_kwh - sold * self.sell_per_kwh) * hours)
        if peers is None:
            return
        if peers.net_kw is not None:
            from_peers = model.variable(f"{self.name}_from_peers", upper=peers.net_kw.clip(0))
            to_peers = model.variable(f"{self.name}_to_peers", upper=(-peers.net_kw).clip(0))
            model.at_most(from_peers, bought)
            model.at_most(to_peers, sold)
            bought, sold = from_peers, to_peers
        cheaper, dearer = self._advantages(peers)
        model.pay((bought * cheaper + sold * dearer) * -hours)

    def book(self, replay: Replay, bought: Floats, sold: Floats) -> None:
        replay.grid_cost += replay.energy(self.buy_per_kwh * bought - self.sell_per_kwh * sold)
        if peers := self.peers:
            if peers.net_kw is not None:
                bought = np.minimum(bought, peers.net_kw.clip(0))
                sold = np.minimum(sold, (-peers.net_kw).clip(0))
            cheaper, dearer = self._advantages(peers)
            replay.discounts += replay.energy(bought * cheaper + sold * dearer)

    def _advantages(self, peers: Peers) -> tuple[Floats, Floats]:
        cheaper = self.buy_per_kwh - peers.buy_per_kwh
        return cheaper.clip(0), (peers.sell_per_kwh - self.sell_per_kwh).clip(0)
