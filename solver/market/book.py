"""All the bids of one coordination, as arrays by site and slot."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from solver.inputs import Floats, Peers
from solver.market.bids import Bid, Quote
from solver.market.master import Columns, Mix, best_mix
from solver.market.network import Network, Prices
from solver.market.terms import Terms

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Sheet:
    """One bid of each site."""

    net_kwh: Floats
    stored_kwh: Floats
    objective: Floats
    prices: Prices | None = None
    """A site takes its flows to its peers where these beat its tariff. None: nowhere."""


class Book:
    def __init__(
        self, alone: Mapping[str, Bid], terms: Terms, hours: Floats, most_groups: int = 40
    ) -> None:
        self.names, self._hours, self._most_groups = sorted(alone), hours, most_groups
        traded = {position.commodity for bid in alone.values() for position in bid.positions}
        self._slots = {
            commodity: slice(index * len(hours), (index + 1) * len(hours))
            for index, commodity in enumerate(sorted(traded))
        }
        self._alone, self._is_pool = alone, not terms.pairs
        self._buy, self._sell = (
            self._table(alone, name, np.nan) for name in ("buy_per_kwh", "sell_per_kwh")
        )
        named = sorted({name for p in terms.pairs for name in (p.seller, p.buyer)} & alone.keys())
        node_of = {name: node for node, name in enumerate(named)}
        self.nodes = np.array([node_of.get(name, len(named)) for name in self.names])
        self.network = self._network(terms, node_of)
        self.sheets = [self.sheet(alone, None), self.sheet(alone, self.grid_prices)]
        self.groups = self._grouped()

    @property
    def grid_prices(self) -> Prices:
        """Prices at which every site takes all its flows to its peers."""
        return Prices(self.network.buy_per_kwh - np.inf, self.network.sell_per_kwh + np.inf)

    def sheet(self, bids: Mapping[str, Bid], prices: Prices | None) -> Sheet:
        objectives = np.array([bids[name].objective for name in self.names])
        net_kwh, stored_kwh = (self._table(bids, name, 0.0) for name in ("net_kwh", "stored_kwh"))
        # The last digits depend on what a worker solved before, and must not choose between mixes.
        return Sheet(net_kwh.round(8), stored_kwh.round(8), objectives.round(8), prices)

    def pin(self, bids: Mapping[str, Bid]) -> None:
        """From now on these sites run these bids, whatever they have bid before."""
        rows = np.array([name in bids for name in self.names])
        pinned = self.sheet({**self._alone, **bids}, None)
        for sheet in self.sheets:
            sheet.net_kwh[rows] = pinned.net_kwh[rows]
            sheet.stored_kwh[rows] = pinned.stored_kwh[rows]
            sheet.objective[rows] = pinned.objective[rows]

    def problem(self) -> Callable[[], Mix]:
        """The search for the best mix of the bids so far, to be run where CBC may run."""
        return partial(best_mix, self._columns(), self.network)

    def lean_to(self, mix: Mix) -> None:
        """For rules that are linear only near given flows. Those of trade are so anywhere."""

    async def one_way(self, mix: Mix, search: Callable[[], Awaitable[Mix | None]]) -> Mix:
        """For rules under which a mix gains by importing and exporting at once. Trade is not one.

        `search` finds the best mix again, or None if time is up.
        """
        return mix

    def is_bound(self, prices: Prices) -> bool:
        """Whether the value of the best answers to these prices is a bound on any outcome."""
        return True

    @property
    def fallback(self) -> Prices:
        return self.network.fallback

    def room_kwh(self, net_kwh: Floats, flexible: int) -> Floats:
        """Each site's own flow, less its part of what the community leaves to the grid."""
        return np.asarray(net_kwh - net_kwh.sum(axis=0) / flexible**0.5 * self._is_pool)

    def _columns(self) -> Columns:
        count, network = int(self.groups.max()) + 1, self.network
        # A product of matrices would do, but its threads would take the cores from the workers.
        order = self.groups.argsort(kind="stable")
        firsts = np.searchsorted(self.groups[order], np.arange(count))
        parts = []
        for sheet in self.sheets:
            bought, sold = self._with_peers(sheet)
            dearer = bought * np.nan_to_num(network.buy_per_kwh[self.nodes] - self._buy)
            poorer = sold * np.nan_to_num(self._sell - network.sell_per_kwh[self.nodes])
            cost = sheet.objective + (dearer + poorer).sum(axis=1)
            parts.append([np.add.reduceat(each[order], firsts) for each in (cost, bought, sold)])
        group = np.tile(np.arange(count), len(self.sheets))
        node = self.nodes[order[firsts]][group]
        return Columns(group, node, *(np.concatenate(part) for part in zip(*parts, strict=True)))

    def mixed(self, mix: Mix) -> Sheet:
        weights = mix.weights.reshape(-1, int(self.groups.max()) + 1)[:, self.groups]
        sheets = list(zip(weights, self.sheets, strict=False))
        net_kwh = np.sum([weight[:, None] * sheet.net_kwh for weight, sheet in sheets], axis=0)
        stored_kwh = np.sum([weight[:, None] * s.stored_kwh for weight, s in sheets], axis=0)
        objective = np.sum([weight * sheet.objective for weight, sheet in sheets], axis=0)
        return Sheet(net_kwh, stored_kwh, objective)

    def value(self, sheet: Sheet) -> float:
        """What the community's objective could at best be, as the sheet's prices show it."""
        assert sheet.prices
        return self._at_its_prices(sheet) - self.network.rent(sheet.prices)

    def _at_its_prices(self, sheet: Sheet) -> float:
        """The sites' objectives if peers really traded all that they ask at the sheet's prices."""
        assert sheet.prices
        bought, sold = self._with_peers(sheet)
        saved = bought * np.nan_to_num(self._buy - sheet.prices.buy_per_kwh[self.nodes])
        earned = sold * np.nan_to_num(sheet.prices.sell_per_kwh[self.nodes] - self._sell)
        return float(sheet.objective.sum() - saved.sum() - earned.sum())

    def quotes(
        self, names: Sequence[str], prices: Prices, net_kwh: Floats | None = None
    ) -> dict[str, Quote]:
        """Without flows, peers trade any amount. With them, that much, and the quotes are firm."""
        asked, quotes = set(names), {}
        buy, sell = self._by_site(prices)
        for row, name in enumerate(self.names):
            if name in asked:
                peers = {}
                for position in self._alone[name].positions:
                    slots = self._slots[position.commodity]
                    net_kw = None if net_kwh is None else net_kwh[row, slots] / self._hours
                    peers[position.commodity] = Peers(buy[row, slots], sell[row, slots], net_kw)
                quotes[name] = Quote(peers, firm=net_kwh is not None)
        return quotes

    def prices_in(self, quotes: Mapping[str, Quote], otherwise: Prices) -> Prices | None:
        """Those of another book's quotes, as far as they fit this one. None if none do."""
        buy, sell, found = otherwise.buy_per_kwh.copy(), otherwise.sell_per_kwh.copy(), False
        for name, node in zip(self.names, self.nodes.tolist(), strict=True):
            offers = quotes[name].peers if name in quotes else {}
            for commodity in offers.keys() & self._slots.keys():
                steps, slots = np.arange(len(self._hours)), self._slots[commodity]
                buy[node, slots] = offers[commodity].buy_per_kwh.take(steps, mode="clip")
                sell[node, slots] = offers[commodity].sell_per_kwh.take(steps, mode="clip")
                found = True
        return self._allowed(Prices(buy, sell)) if found else None

    def _allowed(self, prices: Prices) -> Prices:
        """Others nearby that the market's own problem could have given. Only those give a bound."""
        return self.network.allowed(prices)

    def _by_site(self, prices: Prices) -> tuple[Floats, Floats]:
        """To buy and to sell. Prices have a row for each node, or else one for each site."""
        rows = self.nodes if len(prices.buy_per_kwh) == self.nodes.max() + 1 else slice(None)
        return prices.buy_per_kwh[rows], prices.sell_per_kwh[rows]

    def _with_peers(self, sheet: Sheet) -> tuple[Floats, Floats]:
        if sheet.prices is None:
            return 0 * sheet.net_kwh, 0 * sheet.net_kwh
        buy, sell = self._by_site(sheet.prices)
        cheaper, dearer = buy <= self._buy + _ROUNDING, sell >= self._sell - _ROUNDING
        return sheet.net_kwh.clip(0) * cheaper, (-sheet.net_kwh).clip(0) * dearer

    def _table(self, bids: Mapping[str, Bid], field: str, absent: float) -> Floats:
        table = np.full((len(self.names), len(self._slots) * len(self._hours)), absent)
        for row, name in enumerate(self.names):
            for position in bids[name].positions:
                values = getattr(position, field)
                if position.commodity in self._slots and values is not None:
                    table[row, self._slots[position.commodity]] = values
        return table

    def _network(self, terms: Terms, node_of: Mapping[str, int]) -> Network:
        nodes = range(int(self.nodes.max()) + 1)
        buy = np.array([np.fmax.reduce(self._buy[self.nodes == node]) for node in nodes])
        sell = np.array([np.fmin.reduce(self._sell[self.nodes == node]) for node in nodes])
        limit = np.where(np.isnan(sell[:, None] + buy[None]), 0.0, np.inf)
        wheeling = np.zeros_like(limit)
        for commodity, slots in self._slots.items():
            wheeling[:, :, slots] = terms.of(commodity).wheeling_per_kwh
            for pair in terms.of(commodity).pairs:
                if pair.seller in node_of and pair.buyer in node_of:
                    route = (node_of[pair.seller], node_of[pair.buyer], slots)
                    if pair.wheeling_per_kwh is not None:
                        wheeling[route] = pair.wheeling_per_kwh
                    if pair.limit_kw is not None:
                        limit[route] = np.minimum(limit[route], pair.limit_kw * self._hours)
        for node in node_of.values():
            limit[node, node] = 0.0
        return Network(np.nan_to_num(buy), np.nan_to_num(sell), wheeling, limit)

    def _grouped(self, *apart_by: np.ndarray) -> np.ndarray:
        """A group's sites are mixed alike, so the problem stays small. Equal sites share one."""
        alone = self.sheets[0]
        marks = np.column_stack(
            (
                self.nodes,
                *apart_by,
                alone.objective,
                alone.net_kwh,
                np.nan_to_num(self._buy),
                np.nan_to_num(self._sell),
            )
        )
        kinds = np.unique(marks.round(9), axis=0, return_inverse=True)[1].ravel()
        flexible = np.array([self._alone[name].flexible for name in self.names])
        groups = np.where(flexible, kinds % self._most_groups, self._most_groups)
        return np.unique(self.nodes * (self._most_groups + 1) + groups, return_inverse=True)[1]
