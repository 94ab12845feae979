"""Keeps a meter's limits when devices are slow, or do not do as they are told."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from solver.dispatch.conditions import Obedience
from solver.dispatch.merit_order import NOTHING, Balance, Offer
from solver.dispatch.meter import Meter

NEGLIGIBLE_KW = 1e-6


@dataclass(frozen=True)
class Allocation:
    told_kw: Mapping[str, float]
    meter_kw: float
    export_room_kw: float
    """How much more could be exported."""
    counted_kw: Mapping[str, float]
    """What each is expected to deliver."""


def allocate(
    meter: Meter,
    offers: Mapping[str, Offer],
    demand_kw: float,
    obedience: Mapping[str, Obedience],
    machines: Collection[str] = (),
    teams: Collection[Collection[str]] = (),
) -> Allocation:
    """The cheapest powers that keep the limits on what the devices really deliver.

    A device that falls short is still told what is wanted of it, so that it can show when it
    follows again, but the others make up for it. `machines` are slower than the other devices,
    which come fastest first, and are stopped if even their minimum load is past the export limit.
    The members of a team never feed each other, unless a limit cannot be kept in any other way.
    """
    doubts = {name: obedience[name] for name in offers if name in obedience}
    meter = meter.shifted(sum(each.error_kw for each in doubts.values()))
    bus = _Bus(meter, dict(offers), demand_kw, machines, teams)
    wanted_kw = bus.balance()
    told_kw = _count_on_what_is_delivered(bus, doubts, wanted_kw)
    # Each unproven move is covered by the devices that are faster.
    for name in dict.fromkeys((*machines, *reversed(bus.offers))) if meter.has_limits else ():
        bus.offers[name] = Offer(bus.powers_kw[name])
        if name in doubts and not doubts[name].is_proven:
            bus.leave_room_for(bus.powers_kw[name] - doubts[name].measured_kw)
    told_kw = {name: round(kw, 9) + 0.0 for name, kw in (bus.powers_kw | told_kw).items()}
    meter_kw = round(bus.meter_kw, 9)
    return Allocation(
        told_kw, meter_kw, max(bus.meter.most_export_kw + meter_kw, 0.0), bus.powers_kw
    )


@dataclass
class _Bus:
    meter: Meter
    offers: dict[str, Offer]
    demand_kw: float
    machines: Collection[str]
    teams: Collection[Collection[str]]
    powers_kw: dict[str, float] = field(default_factory=dict)
    meter_kw: float = 0.0

    def balance(self, keep_running: Collection[str] = ()) -> dict[str, float]:
        best = self._cheapest(self.offers)
        for name in self.machines if best.excess_kw > NEGLIGIBLE_KW else ():
            running = self.offers[name].lowest_kw > 0 and name not in keep_running
            if running and best.excess_kw > NEGLIGIBLE_KW:
                self.offers[name] = NOTHING
                best = self._cheapest(self.offers)
        offers = self.offers
        for team in self.teams:
            flows_kw = [
                kw for name, kw in zip(offers, best.powers_kw, strict=False) if name in team
            ]
            if min(flows_kw) < -NEGLIGIBLE_KW and max(flows_kw) > NEGLIGIBLE_KW:
                offers, best = self._one_way(offers, team)
        *powers_kw, self.meter_kw = best.powers_kw
        self.powers_kw = dict(zip(offers, powers_kw, strict=True))
        return self.powers_kw

    def _cheapest(self, offers: Mapping[str, Offer]) -> Balance:
        return self.meter.cheapest(list(offers.values()), self.demand_kw)

    def _one_way(
        self, offers: dict[str, Offer], team: Collection[str]
    ) -> tuple[dict[str, Offer], Balance]:
        """All of the team give, or all take, whichever is cheaper."""
        giving, taking = (
            offers | {name: offers[name].one_way(giving=way) for name in team}
            for way in (True, False)
        )
        given, taken = self._cheapest(giving), self._cheapest(taking)
        cost = given.cost_per_hour + sum(offers[name].barred_cost_per_hour for name in team)
        return (giving, given) if cost < taken.cost_per_hour else (taking, taken)

    def leave_room_for(self, move_kw: float) -> None:
        """In case a device does not make its move."""
        self.meter = self.meter.with_room_for(move_kw)
        if not -self.meter.most_export_kw <= self.meter_kw <= self.meter.most_import_kw:
            self.balance(keep_running=self.machines)


def _count_on_what_is_delivered(
    bus: _Bus, doubts: Mapping[str, Obedience], wanted_kw: Mapping[str, float]
) -> dict[str, float]:
    """Returns what to tell the devices of which more is wanted than they deliver."""
    bounded = {name: each for name, each in doubts.items() if each.is_bounded}
    if not bounded:
        return {}
    offered = dict(bus.offers)
    for name, each in bounded.items():
        bus.offers[name] = offered[name].within(each.least_kw, each.most_kw)
    counted_kw = bus.balance(keep_running=[n for n, each in bounded.items() if each.least_kw > 0])
    told_kw = {}
    for name, each in bounded.items():
        counted, wanted, offer = counted_kw[name], wanted_kw[name], offered[name]
        held_back = wanted > counted >= each.most_kw or wanted < counted <= each.least_kw
        if held_back or not offer.lowest_kw <= counted <= offer.highest_kw:
            told_kw[name] = wanted
    return told_kw
