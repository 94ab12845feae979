"""Information-gap decision theory, after section IV of Mohiti and others.

The indices are found by searching on the cost, and not as variables of one model. So they hold for
any way of planning, also one that is no single optimisation, such as residual trading.

A search is a generator. It yields the point whose cost it needs, and is sent that cost.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

Found = TypeVar("Found")


class Point(NamedTuple):
    demand_alpha: float
    solar_alpha: float


Search: TypeAlias = Generator[Point, float, Found]

MOST_ALPHA = 1000.0
_MOST_TRIES = 40


@dataclass(frozen=True)
class Indices:
    demand_alpha: float | None
    solar_alpha: float | None
    """Each on its own. None: no deviation of that kind crosses the limit."""
    front: list[Point]
    compromise: Point | None


@dataclass(frozen=True)
class Gap:
    """Robustness is the most bad luck within a cost limit, and opportunity the least good luck."""

    base: float
    budget: float
    robust: bool = True
    tolerance: float = 2e-4
    """A crossing is found to this share of the budget."""

    @property
    def limit(self) -> float:
        return self.base + self.budget * abs(self.base) * (1 if self.robust else -1)

    def indices(self, points: int) -> Search[Indices]:
        most = Point(MOST_ALPHA, 1.0) if self.robust else Point(1.0, MOST_ALPHA)
        demand = yield from self._crossing(lambda alpha: Point(alpha, 0.0), most.demand_alpha)
        solar = yield from self._crossing(lambda alpha: Point(0.0, alpha), most.solar_alpha)
        if demand is None:
            return Indices(None, solar, [], None)
        front = yield from self._front(demand, 1.0 if solar is None else solar, points)
        return Indices(demand, solar, front, (yield from self._compromise(front)))

    def _front(self, demand: float, solar: float, points: int) -> Search[list[Point]]:
        """Augmented epsilon-constraint: the best demand index for each least solar one.

        The augmentation then takes what the solar index can still gain for nothing, so that no
        point is only weakly efficient.
        """
        front: list[Point] = []
        for epsilon in np.linspace(0, solar, max(points, 2) if solar else 1).tolist():
            if front and epsilon <= front[-1].solar_alpha:
                continue
            along = partial(Point, solar_alpha=epsilon)
            best = (yield from self._crossing(along, demand)) if epsilon else demand
            point = Point(demand if best is None else best, epsilon)
            if self.robust and epsilon < solar:
                point = yield from self._augmented(point, solar)
            front.append(point)
        if self.robust:
            return front
        return front[:1] + [
            b for a, b in pairwise(front) if b.demand_alpha < a.demand_alpha * (1 - 1e-3)
        ]

    def _augmented(self, point: Point, solar: float) -> Search[Point]:
        demand = point.demand_alpha
        least = min(point.solar_alpha + solar / 100, solar)
        if not self._is_within((yield Point(demand, least))):
            return point
        more = yield from self._crossing(lambda alpha: Point(demand, least + alpha), solar - least)
        return Point(demand, solar if more is None else least + more)

    def _compromise(self, front: list[Point]) -> Search[Point]:
        """The fuzzy choice: where the index that is less satisfied is as satisfied as it can be.

        Satisfaction runs in a straight line from an index's worst on the front to its best, so
        this is where the front meets the diagonal between those two corners.
        """
        worst, best = np.min(front, axis=0), np.max(front, axis=0)
        if len(front) < 2:
            return front[0]
        share = yield from self._crossing(
            lambda t: Point(*(worst + t * (best - worst)).tolist()), 1.0
        )
        return Point(*(worst + (1.0 if share is None else share) * (best - worst)).tolist())

    def _crossing(self, along: Callable[[float], Point], most: float) -> Search[float | None]:
        """Where the cost crosses the limit, from the side within it. None if it does not."""
        if not most:
            return None
        low, high = 0.0, min(most, 0.125)
        low_cost = self.base if along(0.0) == (0, 0) else (yield along(0.0))
        if self._is_within(low_cost) != self.robust:
            return 0.0
        while self._is_within(high_cost := (yield along(high))) == self.robust:
            if high >= most:
                return None
            low, low_cost, high = high, high_cost, min(high * 4, most)
        return (yield from self._narrowed(along, (low, low_cost), (high, high_cost)))

    def _narrowed(
        self, along: Callable[[float], Point], low: tuple[float, float], high: tuple[float, float]
    ) -> Search[float]:
        """False position. Every third try halves, so that a kink or a jump cannot stall it."""
        near = self.tolerance * abs(self.limit - self.base)
        for attempt in range(_MOST_TRIES):
            close = 0 < self.limit - (low if self.robust else high)[1] <= near
            # A cost that is close may also be flat, so the other side must be close as well.
            if high[0] - low[0] <= (
                5 * self.tolerance * high[0] if close else 1e-7 * (1 + high[0])
            ):
                break
            share = (self.limit + (near if close else -near) / 2 - low[1]) / (high[1] - low[1])
            alpha = low[0] + (high[0] - low[0]) * (
                share if attempt % 3 < 2 and 0 < share < 1 else 0.5
            )
            tried = alpha, (yield along(alpha))
            low, high = (tried, high) if self._is_within(tried[1]) == self.robust else (low, tried)
        return (low if self.robust else high)[0]

    def _is_within(self, cost: float) -> bool:
        return cost <= self.limit + 1e-7 * (1 + abs(self.limit))


def run(search: Search[Found], cost_at: Callable[[Point], float]) -> Found:
    try:
        point = next(search)
        while True:
            point = search.send(cost_at(point))
    except StopIteration as done:
        found: Found = done.value
        return found
