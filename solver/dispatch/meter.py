"""Balances a bus against its meter: the network's tariff and limits, and the peers' trades."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf

from solver.dispatch.merit_order import Balance, Block, Offer, Supply, balance
from solver.inputs import Floats, Inputs
from solver.site.connections import Connection
from solver.site.peak import GridState, PeakCharge


@dataclass(frozen=True)
class Meter:
    """The prices and limits at one bus's meter, at one instant."""

    buy_per_kwh: float
    sell_per_kwh: float
    most_import_kw: float
    most_export_kw: float
    peers_kw: float = 0.0
    """What peers supply or, below zero, take."""
    peers_per_kwh: float = 0.0
    peak_kw: float = inf
    peak_per_kwh: float = 0.0
    """Import beyond `peak_kw` raises the month's peak, and costs this much more."""

    @classmethod
    def planned(cls, connection: Connection, inputs: Inputs, step: int) -> "Meter":
        """Only a plan's first step is ever agreed."""
        commodity = connection.commodity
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

    def defending(
        self, peak: PeakCharge, planned_kw: Floats, step: int, state: GridState, hours: float
    ) -> "Meter":
        """The step's mean is held to the peak that is paid for, or that the plan finds cheapest."""
        peak_kw = max(peak.peaks_kw(planned_kw).item(step), state.peak_kw)
        allowed_kw = state.allowed_kw(peak_kw, hours)
        return replace(self, peak_kw=allowed_kw, peak_per_kwh=peak.per_kwh)

    @property
    def has_limits(self) -> bool:
        return self.most_import_kw < inf or self.most_export_kw < inf

    def shifted(self, surplus_kw: float) -> "Meter":
        """With limits that allow for power that the offers do not show."""
        if not (surplus_kw and (self.has_limits or self.peak_per_kwh)):
            return self
        meter = self._limited(self.most_import_kw + surplus_kw, self.most_export_kw - surplus_kw)
        return replace(meter, peak_kw=max(self.peak_kw + surplus_kw, 0.0))

    def with_room_for(self, move_kw: float) -> "Meter":
        """With limits that also hold if a device fails to raise its power by that much.

        If they are too close together for both outcomes, they hold for the power that it has now.
        """
        if move_kw > 0:
            import_kw = self.most_import_kw - move_kw
            return self._limited(import_kw, max(self.most_export_kw, -import_kw))
        export_kw = self.most_export_kw + move_kw
        return self._limited(max(self.most_import_kw, -export_kw), export_kw)

    def cheapest(self, assets: Sequence[Offer], demand_kw: float) -> Balance:
        """The assets' powers, and last the meter's. A limit below zero forces the opposite flow."""
        import_kw = max(demand_kw - sum(offer.lowest_kw for offer in assets), 0.0)
        export_kw = max(sum(offer.highest_kw for offer in assets) - demand_kw, 0.0)
        lowest_kw = -min(export_kw, self.most_export_kw)
        highest_kw = max(min(import_kw, self.most_import_kw), lowest_kw)

        def meter(first_kw: float, *blocks: tuple[float, float]) -> Offer:
            return self._offer(first_kw, highest_kw, blocks)

        selling, buying = (0.0, self.sell_per_kwh), (inf, self.buy_per_kwh)
        if self.sell_per_kwh <= self.buy_per_kwh:
            price = min(max(self.peers_per_kwh, self.sell_per_kwh), self.buy_per_kwh)
            peers = (min(self.peers_kw, 0.0), self.sell_per_kwh), (max(self.peers_kw, 0.0), price)
            return balance([*assets, meter(lowest_kw, *peers, buying)], demand_kw)

        # Selling pays more than buying costs, so the two are tried apart.
        if lowest_kw >= 0:
            return balance([*assets, meter(lowest_kw, buying)], demand_kw)
        sold = balance([*assets, meter(lowest_kw, selling)], demand_kw)
        if highest_kw < 0:
            return sold
        bought = balance([*assets, meter(0.0, buying)], demand_kw)
        buying_cost = bought.cost_per_hour - lowest_kw * self.sell_per_kwh
        if bought.excess_kw or sold.cost_per_hour < buying_cost:
            return sold
        return bought._replace(cost_per_hour=buying_cost)

    def supply(self, assets: Sequence[Offer], demand_kw: float, within_kw: float) -> Supply:
        """Of the assets and the meter, for pricing another unit's power up to `within_kw`."""
        reach_kw = abs(demand_kw) + within_kw + 1
        reach_kw += sum(abs(offer.lowest_kw) + abs(offer.highest_kw) for offer in assets)
        lowest_kw, buy = -min(reach_kw, self.most_export_kw), self.buy_per_kwh
        highest_kw, sell = min(reach_kw, self.most_import_kw), min(self.sell_per_kwh, buy)
        peers = min(max(self.peers_per_kwh, sell), buy)
        blocks = (min(self.peers_kw, 0.0), sell), (max(self.peers_kw, 0.0), peers), (inf, buy)
        return Supply.of([*assets, self._offer(lowest_kw, highest_kw, blocks)], demand_kw)

    def _offer(
        self, lowest_kw: float, highest_kw: float, blocks: Sequence[tuple[float, float]]
    ) -> Offer:
        if self.peak_per_kwh:
            beyond = [(kw, p + self.peak_per_kwh) for kw, p in blocks if kw > self.peak_kw]
            blocks = [*((min(kw, self.peak_kw), p) for kw, p in blocks), *beyond]
        return Offer(lowest_kw, [Block(min(max(kw, lowest_kw), highest_kw), p) for kw, p in blocks])

    def _limited(self, import_kw: float, export_kw: float) -> "Meter":
        return replace(self, most_import_kw=import_kw, most_export_kw=export_kw)
