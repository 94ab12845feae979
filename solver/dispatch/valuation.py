"""The merit order by which a site fills each of its stores, and the values that follow.

Each store is valued with the others running as scheduled.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

import numpy as np

from solver.dispatch.commitment import RunValues
from solver.dispatch.curves import Conversion, MeritOrder, Taper, ValueCurves, work_backwards
from solver.dispatch.merit_order import Supply
from solver.inputs import Commodity, Ensemble, Floats, Inputs
from solver.milp.expression import Factor
from solver.parameters import LARGEST
from solver.schedule import Schedule
from solver.site.asset import Asset, Range, Store
from solver.site.bottleneck import Bottleneck
from solver.site.site import Site

Source: TypeAlias = tuple[Factor, Factor]
"""A price by step, and a power by step and trajectory."""
Use: TypeAlias = tuple[Floats, Floats]
"""By step and trajectory: heat that is used, falling, and the worth of heat at which it falls."""

_PEAK_LASTS_H = 2.0
"""A rise of the peak is paid once for all the steps that use it. A kWh held against it is valued at
half its share, so that dispatch spends it on a peak that is here before one that may come."""


class Valued(Asset):
    """A unit that is a store, or that does not keep to its schedule when the weather differs."""

    def curves(self, valuation: "Valuation") -> ValueCurves | None:
        """What a kWh in it is worth."""
        return None

    def runs(self, valuation: "Valuation") -> RunValues | None:
        """What it is worth to have it running or standing, if `is_valued_by_runs`."""
        return None

    @property
    def is_valued_by_runs(self) -> bool:
        return False

    @property
    def pays_for_stored_heat(self) -> bool:
        """Whether its offer needs the tank's curves."""
        return False

    def leeway(self, valuation: "Valuation") -> tuple[Factor, list[Source]] | None:
        """For a store on the electric bus: its lowest power, and what it can give above that."""
        return None

    def source(self, valuation: "Valuation", bus: Commodity) -> Source | None:
        """What it can give to a bus in place of its schedule."""
        return None

    def scheduled_kw(self, schedule: Schedule, bus: Commodity) -> Floats:
        """What a schedule has it give to a bus of which it is a source."""
        return self.power_in(schedule)

    def solar_supply(self, valuation: "Valuation") -> tuple[Floats, Floats] | None:
        """Its heat by step and trajectory, and by step how that falls as the tank fills."""
        return None

    def bought_heat(self, valuation: "Valuation") -> Source | None:
        """Heat for the solar loop that has a price, and comes in only when the tank has none."""
        return None

    def solar_use(self, valuation: "Valuation") -> Use | None:
        return None


@dataclass(frozen=True, eq=False)
class Valuation:
    """What a unit needs in order to value its store: the ensemble, and what the others plan."""

    site: Site
    inputs: Inputs
    ensemble: Ensemble
    schedule: Schedule
    curves: Mapping[str, ValueCurves] = field(default_factory=dict)
    """Of the stores that need not keep to the schedule either."""

    def of_store(
        self,
        store: Store,
        conversion: Conversion,
        taken_kw: tuple[Factor, Factor],
        band_kwh: Range,
        loss_kw: float = 0.0,
        taper: Taper | None = None,
    ) -> ValueCurves:
        """Of one on the electric bus, which can take a power between these two in each step."""
        inputs = self.inputs
        spare_kw, prices = self.spare(Commodity.POWER, without=store)
        if neck := self.site.bottleneck_of(store):
            could_kw, room_kw = (each[..., None] for each in self._behind_kw(neck, store))
            spare_kw, prices = _free_up_to(self._spilled_kw(store), Supply(spare_kw, prices))
            least_kw = np.maximum(taken_kw[0], (could_kw - room_kw).clip(max=0))
            most_kw = np.minimum(taken_kw[1], (could_kw - room_kw + 2 * neck.max_kw).clip(0))
            taken_kw = least_kw, most_kw
        # Standing still is a segment of its own, between discharging and charging.
        power_kw = np.concatenate((spare_kw, 0 * spare_kw[..., :1]), axis=2)
        power_kw = np.clip(np.sort(power_kw, axis=2), *taken_kw)
        inward, outward, wear_per_kwh = conversion
        charging = (prices[..., :-1] + wear_per_kwh) / inward
        discharging = (prices[..., 1:] - wear_per_kwh) * outward
        between = np.where(power_kw[..., 1:] > 0, charging, discharging)
        stored_kw = power_kw * np.where(power_kw > 0, inward, 1 / outward) - loss_kw
        end_value = store.end_value_per_kwh or 0.0
        merit_order = self.merit_order(
            stored_kw, between, -inputs.unserved_per_kwh - abs(end_value), end_value
        )
        return work_backwards(merit_order, inputs.hours, band_kwh, end_value, taper=taper)

    @cached_property
    def solar_supply(self) -> tuple[Floats, Floats]:
        """As `Valued.solar_supply`, of all units together."""
        supplies = [each for unit in self.site.all(Valued) if (each := unit.solar_supply(self))]
        nothing = np.zeros(self.ensemble["demand_kw"].T.shape)
        heat_kw = sum((heat_kw for heat_kw, _ in supplies), nothing)
        return heat_kw, sum((less for _, less in supplies), nothing[:, 0])

    def spare(self, commodity: Commodity, without: Asset) -> Supply:
        """What the rest of a bus has to spare, rising as it gets dearer, and at what prices."""
        inputs, schedule, connection = self.inputs, self.schedule, self.site.connections[commodity]
        own_kw, sources = self._rest(commodity, without)
        bought = schedule[connection.columns[0]]
        import_kw, export_kw = map(_by_step, connection.limits_kw(inputs))
        if commodity == Commodity.POWER and (peak := self.site.grid.peak_charge(inputs)):
            below_kw = np.minimum(import_kw, peak.peaks_kw(bought)[:, None])
            dearer = min(peak.per_kwh, peak.per_kw / _PEAK_LASTS_H) / 2
            price = np.minimum(inputs.buy_per_kwh + dearer, inputs.unserved_per_kwh)
            sources.append((price, import_kw - below_kw))
            import_kw = below_kw
        offers = [*sources, *_at_the_meter(inputs, commodity, export_kw, import_kw)]
        prices = np.empty((inputs.steps, 1, len(offers)))
        powers_kw = np.empty((*own_kw.shape, len(offers)))
        for index, (price, power_kw) in enumerate(offers):
            prices[:, 0, index], powers_kw[..., index] = price, power_kw
        order = prices.argsort(axis=2, kind="stable")
        least_kw = (own_kw - export_kw)[..., None]
        spare_kw = np.concatenate((least_kw, np.take_along_axis(powers_kw, order, 2)), axis=2)
        dearest = np.full((inputs.steps, 1, 1), inputs.unserved_per_kwh)
        prices = np.concatenate((-dearest, np.sort(prices), dearest), axis=2)
        return Supply(spare_kw.cumsum(axis=2), prices)

    def surplus_kw(self, store: Store) -> Floats:
        """By step and trajectory: what a store can take with no import."""
        own_kw = self._own_kw(store, np.maximum(self.inputs.buy_per_kwh, 0))
        return np.maximum(own_kw[..., None], self._spilled_kw(store))

    def deficit_kw(self, store: Store) -> Floats:
        """By step and trajectory: what a store can give with no export."""
        return (-self._own_kw(store, np.maximum(self.inputs.sell_per_kwh, 0)))[..., None].clip(0)

    def _own_kw(self, without: Asset, up_to_per_kwh: Floats) -> Floats:
        """What the site has beyond its demand, from the sources that cost no more than this."""
        own_kw, sources = self._rest(Commodity.POWER, without)
        for price, power_kw in sources:
            own_kw = own_kw + power_kw * (price <= up_to_per_kwh)[:, None]
        return own_kw

    def _rest(self, commodity: Commodity, without: Asset) -> tuple[Floats, list[Source]]:
        """What the other units leave of the demand, and the sources that can add to that."""
        inputs, schedule, connection = self.inputs, self.schedule, self.site.connections[commodity]
        demand = "demand_kw" if commodity == Commodity.POWER else "heat_demand_kw"
        bought, sold, unserved = connection.columns_in(schedule)
        given_kw = inputs.required(demand) - (bought + unserved - sold) - without.power_in(schedule)
        sources = []
        for unit in self.site.all(Valued):
            if unit is not without and (source := unit.source(self, commodity)):
                given_kw = given_kw - unit.scheduled_kw(schedule, commodity)
                sources.append(self._passing(unit, source, without))
            elif unit.unit in self.curves and commodity == Commodity.POWER:
                if leeway := unit.leeway(self):
                    given_kw = given_kw - unit.power_in(schedule) + leeway[0]
                    sources += leeway[1]
        return given_kw[:, None] - self.ensemble[demand].T, sources

    def _behind_kw(self, neck: Bottleneck, without: Asset) -> tuple[Floats, Floats]:
        """What the sources behind it could give, and the room that the other units leave them."""
        could_kw = np.zeros(self.ensemble["demand_kw"].T.shape)
        room_kw = np.full((self.inputs.steps, 1), neck.max_kw)
        for unit in (each for each in neck.among(self.site.units) if each is not without):
            if isinstance(unit, Valued) and (source := unit.source(self, Commodity.POWER)):
                could_kw = could_kw + source[1]
            else:
                room_kw = room_kw - unit.power_in(self.schedule)[:, None]
        return could_kw, room_kw

    def _passing(self, unit: Asset, source: Source, without: Asset) -> Source:
        """As much of a source as can reach the unit that is being valued."""
        if (neck := self.site.bottleneck_of(unit)) is None or neck.carries(without):
            return source
        could_kw, room_kw = self._behind_kw(neck, without)
        return source[0], source[1] * (room_kw / np.maximum(could_kw, 1e-9)).clip(0, 1)

    def _spilled_kw(self, store: Store) -> Factor:
        """What cannot pass a store's bottleneck, and is lost unless the store takes it."""
        if (neck := self.site.bottleneck_of(store)) is None:
            return 0.0
        could_kw, room_kw = self._behind_kw(neck, store)
        return (could_kw - room_kw)[..., None].clip(0)

    def merit_order(
        self, stored_kw: Floats, between: Floats, lowest: float, end_value: float
    ) -> MeritOrder:
        """`between` are the prices at which each segment gives way to the next."""
        prices = np.empty((*stored_kw.shape[:2], stored_kw.shape[2] + 1))
        prices[..., 0], prices[..., 1:-1] = lowest, between
        prices[..., -1] = max(self.inputs.unserved_per_kwh, end_value)
        stored_kwh = stored_kw * self.inputs.hours[:, None, None]
        return MeritOrder(stored_kwh, np.maximum.accumulate(prices, axis=2))


def _by_step(limit_kw: Factor) -> Factor:
    return limit_kw[:, None] if isinstance(limit_kw, np.ndarray) else min(limit_kw, LARGEST)


def _free_up_to(free_kw: Factor, supply: Supply) -> Supply:
    """The same supply, whose first kW cost nothing."""
    edges_kw, prices = supply
    edges_kw = np.sort(np.concatenate((edges_kw, free_kw + 0 * edges_kw[..., :1]), axis=2))
    below = edges_kw <= free_kw
    cheaper = np.where(np.greater(free_kw, 0), np.minimum(prices, 0), prices)
    earlier = np.concatenate((prices[..., :1], prices[..., :-1]), axis=2)
    last = prices[..., -1:] + 0 * edges_kw[..., :1]
    return Supply(edges_kw, np.concatenate((np.where(below, cheaper, earlier), last), axis=2))


def _at_the_meter(
    inputs: Inputs, commodity: Commodity, export_kw: Factor, import_kw: Factor
) -> list[Source]:
    """From the most export upwards: what the grid takes, what peers trade, what the grid gives."""
    (buy, sell), peers = inputs.tariff(commodity), inputs.peers.get(commodity)
    sell = np.minimum(sell, buy)
    if peers is None or peers.net_kw is None:
        return [(sell, export_kw), (buy, import_kw)]
    net_kw = peers.net_kw[:, None].clip(-export_kw, import_kw)
    price = np.where(peers.net_kw > 0, peers.buy_per_kwh, peers.sell_per_kwh).clip(sell, buy)
    return [
        (sell, export_kw + net_kw.clip(max=0)),
        (price, abs(net_kw)),
        (buy, import_kw - net_kw.clip(0)),
    ]
