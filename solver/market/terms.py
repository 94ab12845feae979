"""What goes into a clearing and what comes out."""

from dataclasses import dataclass
from typing import NamedTuple

from solver.inputs import Commodity, Floats
from solver.parameters import NonNegative, Parameters

SMALLEST_KWH = 1e-9
SMALLEST_SAVING_PER_KWH = 1e-12


class Pair(Parameters):
    """Terms for energy that goes from one site to another, in that direction."""

    seller: str
    """A site's name."""
    buyer: str
    """A site's name."""
    wheeling_per_kwh: NonNegative | None = None
    """In place of the market's."""
    limit_kw: NonNegative | None = None
    """The most that may be traded. 0 forbids the trade."""


@dataclass(frozen=True)
class Terms:
    wheeling_per_kwh: float = 0.0
    """What the network charges for a traded kWh, unless its pair says otherwise."""
    pairs: tuple[Pair, ...] = ()
    heat_wheeling_per_kwh: float = 0.0

    def of(self, commodity: Commodity) -> "Terms":
        """Heat is always a pool."""
        return self if commodity == Commodity.POWER else Terms(self.heat_wheeling_per_kwh)


class Spare(NamedTuple):
    """What a site could export besides in each step, from sun that it would otherwise lose."""

    kwh: Floats
    cost_per_kwh: Floats


@dataclass(frozen=True, eq=False)
class Position:
    """A site's flow at its meter in each step, and the tariff that it would otherwise face."""

    site: str
    net_kwh: Floats
    """Above zero the site imports; below zero it exports."""
    buy_per_kwh: Floats
    sell_per_kwh: Floats
    commodity: Commodity = Commodity.POWER
    spare: Spare | None = None
    stored_kwh: Floats | None = None
    """What its batteries take or, below zero, give."""


class Order(NamedTuple):
    """One side of one step: a bid at the site's buying price, or an offer at its selling price."""

    site: str
    kwh: float
    price_per_kwh: float


class Trade(NamedTuple):
    """The seller gets the price. The buyer pays the price and the wheeling."""

    step: int
    seller: str
    buyer: str
    kwh: float
    price_per_kwh: float
    wheeling_per_kwh: float
    commodity: Commodity = Commodity.POWER
