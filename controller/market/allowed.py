"""What the market's scenario allows a member to bid and to report."""

from dataclasses import replace
from functools import lru_cache
from math import inf

from controller.devices.meters import METER
from controller.inputs.feeds.feed import as_it_stands
from controller.inputs.scenario import Member, Scenario
from controller.inputs.series.series import Series
from controller.market.ledger.intake import check_energy
from controller.market.ledger.records import MeterTotal
from controller.runtime.errors import InputError
from solver.inputs import Commodity
from solver.market.bids import Bid
from solver.parameters import LARGEST, in_hours

_WITHOUT_A_LIMIT_KW = 10_000.0
_ROUNDING = 1.001


class Allowed:
    """Its checks raise `InputError`."""

    def __init__(self, scenario: Scenario) -> None:
        self._members = {member.name: member for member in scenario.members}
        self._margin, self._step = scenario.market.price_margin, scenario.step

    def check_bid(self, bid: Bid, within: str, *, trust_prices: bool) -> None:
        member = self._members[bid.site]
        for index, position in enumerate(bid.positions):
            place = f"{within}positions[{index}]."
            connection = member.site.connections.get(position.commodity)
            if connection is None:
                raise InputError(
                    f"{place}commodity: {bid.site!r} has no {position.commodity} meter"
                )
            out_kwh = (position.spare.kwh if position.spare else 0.0) - position.net_kwh
            energies_kwh = float(position.net_kwh.max()), float(out_kwh.max())
            most_kw = _or_usual(connection.most_import_kw), _or_usual(connection.most_export_kw)
            check_energy(f"{place}net_kwh", energies_kwh, most_kw, in_hours(self._step))
            lowest, highest = self._prices(member, position.commodity)
            for name in () if trust_prices else ("buy_per_kwh", "sell_per_kwh"):
                prices = getattr(position, name)
                if (outside := (prices < lowest) | (prices > highest)).any():
                    raise InputError(
                        f"{place}{name}: {prices[outside.argmax()]:g} is outside the {lowest:g} to "
                        f"{highest:g} that the market's scenario allows {bid.site!r}; check its "
                        "unit, or raise market.price_margin"
                    )

    def held(self, total: MeterTotal, *, trust_prices: bool) -> MeterTotal:
        """Its energy is a fact, so a tariff that is not allowed is only left to the market."""
        member = self._members.get(total.site)
        lowest_kw, highest_kw = -inf, inf
        if member and total.commodity == Commodity.POWER:
            # Demand and sun may really pass the grid's limits, as far as a reading may.
            lowest_kw, highest_kw = METER.ranges(member.site)["power_kw"]
        total = replace(total, most_kw=(_or_usual(highest_kw), _or_usual(-lowest_kw)))
        if trust_prices or total.tariff is None:
            return total
        known = member and total.commodity in member.site.connections
        lowest, highest = self._prices(member, total.commodity) if member and known else (-inf, inf)
        allowed = lowest <= min(total.tariff) and max(total.tariff) <= highest
        return total if allowed else replace(total, tariff=None)

    def _prices(self, member: Member, commodity: Commodity) -> tuple[float, float]:
        """A tariff that is 0 throughout only stands in for pushed prices, and says nothing."""
        ranges = [_range_of(as_it_stands(s.required)) for s in member.tariff_sources(commodity)]
        lowest, highest = min(low for low, _ in ranges), max(high for _, high in ranges)
        largest = max(abs(lowest), abs(highest))
        margin = (self._margin + _ROUNDING - 1) * largest if 0 < largest < inf else inf
        return lowest - margin, highest + margin


def _or_usual(limit_kw: float) -> float:
    return (_WITHOUT_A_LIMIT_KW if limit_kw >= LARGEST else limit_kw) * _ROUNDING


@lru_cache(maxsize=256)
def _range_of(series: Series) -> tuple[float, float]:
    return series.bounds
