"""Balances a bus against its meter: the network's tariff and limits, and the peers' trades."""

from collections.abc import Sequence
from dataclasses import dataclass

from solver.assets.connection import Connection
from solver.dispatch.merit_order import Balance, Block, Offer, balance
from solver.inputs import Commodity, Inputs


@dataclass(frozen=True)
class Meter:
    buy_per_kwh: float
    sell_per_kwh: float
    most_import_kw: float
    most_export_kw: float
    peers_kw: float = 0.0
    """What peers supply or, below zero, take."""
    peers_per_kwh: float = 0.0

    @classmethod
    def planned(
        cls, connection: Connection, commodity: Commodity, inputs: Inputs, step: int
    ) -> "Meter":
        """Only a plan's first step is ever agreed."""
        buy, sell = (prices.item(step) for prices in inputs.tariff(commodity))
        limits = (connection.most_import_kw, connection.most_export_kw)
        peers = inputs.peers.get(commodity)
        if step or peers is None or peers.net_kw is None:
            return cls(buy, sell, *limits)
        net_kw = peers.net_kw.item(0)
        return cls(
            buy,
            sell,
            *limits,
            net_kw,
            (peers.buy_per_kwh if net_kw > 0 else peers.sell_per_kwh).item(0),
        )

    def cheapest(self, assets: Sequence[Offer], demand_kw: float) -> Balance:
        """The assets' powers, and last the meter's."""
        import_kw = max(demand_kw - sum(offer.lowest_kw for offer in assets), 0.0)
        export_kw = max(sum(offer.highest_kw for offer in assets) - demand_kw, 0.0)
        export_kw = min(export_kw, self.most_export_kw)
        importing = Block(min(import_kw, self.most_import_kw), self.buy_per_kwh)
        if self.sell_per_kwh <= self.buy_per_kwh:
            peers_kw = min(max(self.peers_kw, -export_kw), importing.up_to_kw)
            price = min(max(self.peers_per_kwh, self.sell_per_kwh), self.buy_per_kwh)
            exporting = Block(min(peers_kw, 0.0), self.sell_per_kwh)
            blocks = [exporting, Block(max(peers_kw, 0.0), price), importing]
            return balance([*assets, Offer(-export_kw, blocks)], demand_kw)

        # Selling pays more than buying costs, so the two are tried apart.
        buying = balance([*assets, Offer(0.0, [importing])], demand_kw)
        if not export_kw:
            return buying
        selling = balance([*assets, Offer(-export_kw, [Block(0.0, self.sell_per_kwh)])], demand_kw)
        selling_cost = selling.cost_per_hour - export_kw * self.sell_per_kwh
        return selling if buying.excess_kw or selling_cost < buying.cost_per_hour else buying
