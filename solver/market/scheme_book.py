"""The bids of a coordination under a scheme, where a formula takes the place of routes."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from solver.inputs import Commodity, Floats
from solver.market.bids import Bid
from solver.market.book import Book, Sheet
from solver.market.formula import Formula, Worth
from solver.market.master import Mix
from solver.market.network import Prices
from solver.market.schemes import Meters, ranks_of, ratio, shares_of
from solver.market.terms import Terms
from solver.milp.matrix import Matrix, Triplets

_TIE_KWH = 1e-6
"""The limit on batteries must not take the price of a limit that binds just as well."""
_NONE_KWH = 1e-3
_DIVES, _TRIALS = 6, 8


class SchemeBook(Book):
    """Each site is a node of its own, since its worth depends on its share and its plant."""

    def __init__(self, alone: Mapping[str, Bid], formula: Formula, hours: Floats) -> None:
        super().__init__({name: _of_power(bid) for name, bid in alone.items()}, Terms(), hours)
        self._formula, ranks = formula, ranks_of(formula.scheme, self.names)
        self._counted = (ranks >= 0)[:, None]
        self.groups = self._grouped(ranks, shares_of(formula.scheme, self.names))
        self._stores = np.array(
            [[self._alone[name].positions[0].stored_kwh is not None] for name in self.names]
        )
        self.nodes, self.sheets = np.arange(len(self.names)), self.sheets[:1]
        self._way = np.zeros_like(self._buy)
        """By site and step: 1 where only its import counts, -1 where only its export, or 0."""
        self._worth = formula.worth(self._meters(self.sheets[0]), self._buy, self._sell)

    def problem(self) -> Callable[[], Mix]:
        worth, summed = self._worth, self._formula.rates.summed
        member = (self.groups == np.arange(self.groups.max() + 1)[:, None]).astype(float)
        pool, site = worth.pools.nonzero()
        # An import cancels an export, which may be worth more to the others than the tariff.
        cancelling_per_kwh = (self.fallback.sell_per_kwh - self._buy).clip(0) * (self._way < 0)
        parts = []
        for sheet in self.sheets:
            meters = self._meters(sheet, self._way)
            besides = meters.import_kwh * worth.import_per_kwh
            besides += meters.export_kwh * worth.export_per_kwh
            besides -= sheet.net_kwh.clip(0) * cancelling_per_kwh
            wanted_kwh = np.zeros((len(member), *worth.shared_per_kwh.shape))
            np.add.at(wanted_kwh, (self.groups[site], pool), summed(meters.import_kwh)[site])
            parts.append(
                (
                    member @ (sheet.objective - besides.sum(axis=1)),
                    wanted_kwh.reshape(len(member), -1),
                    member @ summed(meters.export_kwh * self._counted),
                    member @ summed(self._direct_kwh(meters)),
                )
            )
        group = np.tile(np.arange(len(member)), len(self.sheets))
        columns = _Columns(group, *(np.concatenate(part) for part in zip(*parts, strict=True)))
        period, tariffs = self._formula.rates.period, Prices(self._buy, self._sell)
        sites = _Sites(tariffs, self._counted, self._stores, period, self._way)
        return partial(_best_mix, columns, worth, sites, self._formula.scheme.kind == "premium")

    def lean_to(self, mix: Mix) -> None:
        if not self._worth.is_exact:
            self._worth = self._formula.worth(self._meters(self.mixed(mix)), self._buy, self._sell)

    async def one_way(self, mix: Mix, search: Callable[[], Awaitable[Mix | None]]) -> Mix:
        """Under static shares, a mix gains by taking a site's unused share and exporting it again.

        No meter runs both ways at once. So such steps are held to one way, the clearest first, and
        then the least clear are tried the other way, one at a time.
        """
        if self._formula.scheme.kind != "static":
            return mix
        doubts = np.zeros_like(self._way)
        best = await self._held_one_way(mix, search, doubts, _DIVES)
        for cell in np.argsort(-doubts, axis=None, kind="stable")[:_TRIALS]:
            if not doubts.flat[cell]:
                break
            kept, self._way = self._way, self._way.copy()
            self._way.flat[cell] *= -1
            tried = await search()
            if tried and tried.objective < best.objective:
                tried = await self._held_one_way(tried, search, doubts.copy(), 1)
            if tried and tried.objective < best.objective:
                best = tried
            else:
                self._way = kept
        return best

    async def _held_one_way(
        self, mix: Mix, search: Callable[[], Awaitable[Mix | None]], doubts: Floats, dives: int
    ) -> Mix:
        """Each dive holds half of the steps that run both ways, and notes how evenly they did."""
        for left in reversed(range(dives)):
            weights = mix.weights.reshape(-1, int(self.groups.max()) + 1)[:, self.groups, None]
            net_kwh = np.array([sheet.net_kwh for sheet in self.sheets[: len(weights)]])
            in_kwh, out_kwh = ((weights * (sign * net_kwh).clip(0)).sum(0) for sign in (1, -1))
            both_kwh = np.minimum(in_kwh, out_kwh) * (self._way == 0)
            if not (both := both_kwh > _NONE_KWH).any():
                break
            doubt = ratio(both_kwh, in_kwh + out_kwh)
            held = both & (doubt <= np.median(doubt[both])) if left > 1 else both
            doubts[held] = both_kwh[held]
            self._way = np.where(held, np.where(in_kwh >= out_kwh, 1.0, -1.0), self._way)
            mix = await search() or mix
        return mix

    def value(self, sheet: Sheet) -> float:
        assert sheet.prices
        unquoted = self._direct_kwh(self._meters(sheet)) * self._stores
        return self._at_its_prices(sheet) - float((unquoted * sheet.prices.direct_per_kwh).sum())

    def _allowed(self, prices: Prices) -> Prices:
        """What a shared kWh is worth is split between a pool's imports and the exports."""
        worth, rates = self._worth, self._formula.rates
        quoted = self._buy - prices.buy_per_kwh - worth.import_per_kwh
        means = ratio(*(rates.summed(worth.pools @ each) for each in (quoted, 1 + 0 * quoted)))
        on_import = means.clip(0, worth.shared_per_kwh)
        on_export = worth.parts @ (worth.shared_per_kwh - on_import)
        return Prices(
            self._buy - worth.pools.T @ on_import[:, rates.period] - worth.import_per_kwh,
            self._sell + (on_export[rates.period] + worth.export_per_kwh) * self._counted,
        )

    def is_bound(self, prices: Prices) -> bool:
        return self._worth.is_exact and not np.any(prices.direct_per_kwh)

    @property
    def fallback(self) -> Prices:
        """A kWh that a site falls short by may cost the community a shared one."""
        worth = self._worth
        shared = worth.shared_per_kwh[:, self._formula.rates.period]
        on_export = (shared.max(axis=0, initial=0.0) + worth.export_per_kwh) * self._counted
        on_import = worth.pools.T @ shared + worth.import_per_kwh
        return Prices(self._buy - on_import.clip(0), self._sell + on_export.clip(0))

    def room_kwh(self, net_kwh: Floats, flexible: int) -> Floats:
        """A static share is a member's own. Otherwise the room is that of the whole period."""
        rates, counted_kwh = self._formula.rates, np.where(self._counted, net_kwh, net_kwh.clip(0))
        if self._formula.scheme.kind == "static":
            own_kwh = (self._worth.parts @ self._worth.pools)[:, None] * -net_kwh.clip(max=0).sum(0)
            return np.where(net_kwh < 0, net_kwh, own_kwh)
        left_kw = rates.in_period(counted_kwh.sum(axis=0)) / rates.in_period(self._hours)
        return np.asarray(counted_kwh - left_kw * self._hours / flexible**0.5)

    def _meters(self, sheet: Sheet, way: Floats | float = 0.0) -> Meters:
        net_kwh = np.where(sheet.net_kwh * way < 0, 0.0, sheet.net_kwh)
        return Meters(self.names, net_kwh.clip(0), (-net_kwh).clip(0), sheet.stored_kwh)

    def _direct_kwh(self, meters: Meters) -> Floats:
        used_kwh, made_kwh = meters.direct_kwh
        return used_kwh + made_kwh * self._counted


@dataclass(frozen=True, eq=False)
class _Columns:
    """A row for each bid of each group of sites. Energies are by period."""

    group: NDArray[np.intp]
    cost: Floats
    wanted_kwh: Floats
    """Pool by pool."""
    offered_kwh: Floats
    direct_kwh: Floats


@dataclass(frozen=True, eq=False)
class _Sites:
    """What turns the prices of the community's limits into each site's own."""

    tariffs: Prices
    counted: NDArray[np.bool_]
    stores: NDArray[np.bool_]
    period: NDArray[np.intp]
    way: Floats


def _best_mix(columns: _Columns, worth: Worth, sites: _Sites, limits_batteries: bool) -> Mix:
    """Each pool shares at most its imports, and its part of the exports."""
    from solver.milp.cbc import Loaded

    (pools, periods), count = worth.shared_per_kwh.shape, len(columns.cost)
    offered = count + np.arange(periods)
    shared = count + periods + np.arange(pools * periods)

    def at_most_bid(limited: NDArray[np.intp], bid_kwh: Floats) -> Triplets:
        column, row = bid_kwh.nonzero()
        rows = np.concatenate((np.arange(len(limited)), row))
        weights = np.concatenate((np.ones(len(limited)), -bid_kwh[column, row]))
        return Triplets(b"L", len(limited), rows, np.concatenate((limited, column)), weights)

    groups = int(columns.group.max()) + 1
    blocks = [
        at_most_bid(offered, columns.offered_kwh),
        at_most_bid(shared, columns.wanted_kwh),
        Triplets(
            b"L",
            len(shared),
            np.tile(np.arange(len(shared)), 2),
            np.concatenate((shared, np.tile(offered, pools))),
            np.concatenate((np.ones(len(shared)), -worth.parts.repeat(periods))),
        ),
        Triplets(b"E", groups, columns.group, np.arange(count), np.ones(count)),
    ]
    rhs = np.concatenate((np.zeros(periods + 2 * len(shared)), np.ones(groups)))
    if limits_batteries:
        blocks.append(at_most_bid(shared, columns.direct_kwh))
        rhs = np.concatenate((rhs, np.full(periods, _TIE_KWH)))
    costs = np.concatenate((columns.cost, np.zeros(periods), -worth.shared_per_kwh.ravel()))
    loaded = Loaded(Matrix(0 * costs, 0 * costs + np.inf, costs, rhs, blocks, ()), costs)
    values, duals = loaded.solve_relaxed(), (-loaded.duals()[: len(rhs)]).clip(0)

    by_step = duals[: periods + len(shared)].reshape(-1, periods)[:, sites.period]
    on_direct = duals[-periods:][sites.period] * limits_batteries
    # A site with a battery would answer that price with the battery, which does not earn it.
    quoted = on_direct * ~sites.stores
    on_import = worth.pools.T @ by_step[1:] + quoted + worth.import_per_kwh
    on_export = (by_step[0] + quoted + worth.export_per_kwh) * sites.counted
    buy = sites.tariffs.buy_per_kwh - on_import * (sites.way >= 0)
    sell = sites.tariffs.sell_per_kwh + on_export * (sites.way <= 0)
    return Mix(values[:count].clip(0), float(costs @ values), Prices(buy, sell, on_direct))


def _of_power(bid: Bid) -> Bid:
    return replace(bid, positions=[p for p in bid.positions if p.commodity == Commodity.POWER])
