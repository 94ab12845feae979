"""In dispatch: units behind a bottleneck, and units that may not trade with the grid."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from math import inf

import numpy as np

from solver.dispatch.limits import NEGLIGIBLE_KW, Allocation
from solver.dispatch.merit_order import Offer, balance
from solver.dispatch.meter import Meter
from solver.dispatch.moment import Controlled, Moment
from solver.site.bottleneck import Bottleneck

HEADROOM = 0.05
"""A share of a bottleneck. It is kept free where sun that does not pass cannot be seen."""

Allocate = Callable[[Meter, Mapping[str, Offer]], Allocation]


def narrow_behind(neck: Bottleneck, moment: Moment) -> None:
    """Cuts the offers where, taken together in order of price, they reach its limit."""
    now, offers = moment.now, moment.offers
    units = [unit for unit in moment.site.all(Controlled) if neck.carries(unit)]
    suns = [unit.unit for unit in units if unit.takes_a_limit]
    doubts = {name: each for name, each in now.obedience.items() if each.is_bounded}
    passing_kw = sum(each.measured_kw for u in units if (each := now.obedience.get(u.unit)))
    if passing_kw >= neck.max_kw * (1 - HEADROOM / 2):  # That is why the sun falls short.
        doubts = {n: each for n, each in doubts.items() if n not in suns or n in now.unreported}
    own = {unit.unit: offers[unit.unit] for unit in units}
    own |= {n: own[n].within(doubts[n].least_kw, doubts[n].most_kw) for n in own.keys() & doubts}
    sun_kw = sum(own[name].highest_kw for name in suns)

    def at(power_kw: float, *, giving: bool) -> dict[str, float]:
        ways = [each if n in suns else each.one_way(giving=giving) for n, each in own.items()]
        return dict(zip(own, balance(ways, power_kw).powers_kw, strict=True))

    least_kw, most_kw = (
        at(-neck.max_kw, giving=False),
        at(neck.max_kw, giving=sun_kw <= neck.max_kw),
    )
    lower_kw = neck.max_kw * (1 - HEADROOM)
    is_hidden = any(name in doubts or name in now.unreported for name in suns)
    may_buy = now.demand_kw <= lower_kw or all(unit.takes_from_the_grid for unit in units)
    if is_hidden and may_buy and sun_kw > lower_kw:
        most_kw |= {n: kw for n, kw in at(lower_kw, giving=False).items() if n not in suns}
    for name in own.keys() - doubts:
        offers[name] = offers[name].within(min(least_kw[name], most_kw[name]), most_kw[name])


def off_the_grid(
    ruled: Sequence[Controlled],
    moment: Moment,
    meter: Meter,
    offers: dict[str, Offer],
    allocate: Allocate,
) -> Allocation:
    """The cheapest powers with which none of `ruled` takes from the grid, or gives to it."""
    chosen = allocate(meter, offers)
    takers = {u.unit: u.kept_up_kw(moment) for u in ruled if not u.takes_from_the_grid}
    givers = {u.unit: 0.0 for u in ruled if not u.gives_to_the_grid}
    for way, free_kw in ((-1, takers), (1, givers)):
        side = _Side(way, free_kw, offers)
        if side.is_used(chosen):
            offers, chosen = side.kept(meter, allocate)
    return chosen


class _Side:
    """Either the meter does not go one way, or the ruled units do not. `way` is 1 for export."""

    def __init__(self, way: int, free_kw: Mapping[str, float], offers: dict[str, Offer]) -> None:
        self._way, self._offers = way, offers
        # What a bottleneck forces into a store does not come from the grid.
        self._free_kw = {
            name: kw if way > 0 else min(-kw, offers[name].highest_kw)
            for name, kw in free_kw.items()
        }

    def is_used(self, chosen: Allocation) -> bool:
        beyond_kw = (self._way * (chosen.told_kw[n] - kw) for n, kw in self._free_kw.items())
        return max(beyond_kw, default=0.0) > NEGLIGIBLE_KW

    def kept(self, meter: Meter, allocate: Allocate) -> tuple[dict[str, Offer], Allocation]:
        """The units go as far as they would with the meter shut that way, or else not at all."""
        limit = "most_export_kw" if self._way > 0 else "most_import_kw"
        shut = allocate(replace(meter, **{limit: min(getattr(meter, limit), 0.0)}), self._offers)
        offers = self._up_to(shut.told_kw)
        chosen = allocate(meter, offers)
        if self._way * chosen.meter_kw >= -NEGLIGIBLE_KW or not self.is_used(chosen):
            return offers, chosen
        barred = self._up_to(self._free_kw)
        without = allocate(meter, barred)
        if self._cost_per_hour(shut, meter) < self._cost_per_hour(without, meter):
            return offers, shut
        return barred, without

    def _up_to(self, powers_kw: Mapping[str, float]) -> dict[str, Offer]:
        offers = dict(self._offers)
        for name, free_kw in self._free_kw.items():
            least_kw, most_kw = sorted((powers_kw[name], free_kw))
            span = (-inf, most_kw) if self._way > 0 else (least_kw, inf)
            offers[name] = offers[name].within(*span)
        return offers

    def _cost_per_hour(self, chosen: Allocation, meter: Meter) -> float:
        """Without end if a machine was stopped for it."""
        cost = -float(meter.supply([], 0.0, abs(chosen.meter_kw)).worth(np.array(-chosen.meter_kw)))
        for name, offer in self._offers.items():
            if chosen.told_kw[name] < offer.lowest_kw - NEGLIGIBLE_KW:
                return inf
            cost += balance([offer], chosen.counted_kw[name]).cost_per_hour
        return cost
