"""What sites and the market say to each other. No plant model ever leaves its site."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from solver.inputs import Commodity, Floats, Peers
from solver.market.terms import Position, Trade


@dataclass(frozen=True, eq=False)
class Bid:
    """A plan as the market sees it: its flows at the meters, and its cost at its own tariff."""

    site: str
    positions: Sequence[Position]
    """One for each commodity that the site trades."""
    cost: float = 0.0
    objective: float = 0.0
    slack: float = 0.0
    """How much better the site's best answer to the same quote could be."""
    flexible: bool = False
    """Whether the site would answer a quote with another plan."""
    round: int = 0
    relaxed: bool = False
    """Whether this answer has a unit partly on, so that the site could not run it."""


@dataclass(frozen=True, eq=False)
class Quote:
    peers: Mapping[Commodity, Peers]
    firm: bool = False
    """The answer must be a plan that the site can run. Otherwise a relaxed one will do."""

    def later(self, steps: int) -> "Quote":
        """A guess at the prices of a horizon that begins so many steps later.

        A last step has prices unlike the others, since stores are valued there. So it stays last.
        """

        def moved(values: Floats) -> Floats:
            rows = (np.arange(len(values) - 1) + steps).clip(max=len(values) - 2)
            return values.take(np.append(rows, -1))

        offers = self.peers.items()
        return Quote({of: Peers(moved(p.buy_per_kwh), moved(p.sell_per_kwh)) for of, p in offers})


@dataclass(frozen=True, eq=False)
class Agreement:
    trades: Sequence[Trade]
    rounds: Mapping[str, int] = field(default_factory=dict)
    """For each site, the round whose bid was taken. 0, or absent, is its plan alone."""
    transfers: Mapping[str, float] = field(default_factory=dict)
    """What each site receives besides, over the whole horizon. They add up to zero."""
    room: Mapping[str, Quote] = field(default_factory=dict)
    """What each site may count on from its peers when its readings leave the forecast."""
    gain_left: float | None = None
    """No coordination could save the community more than this on top."""
    prices: Mapping[str, Quote] = field(default_factory=dict)
    """The best that were quoted to each site. The market keeps them for its next auction."""
