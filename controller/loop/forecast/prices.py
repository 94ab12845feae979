"""One price over time: what was published, and an estimate beyond that."""

from dataclasses import dataclass
from datetime import datetime
from enum import IntEnum
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from controller.inputs.horizon import Horizon
from controller.inputs.series.series import DAY_S, Series, Timeline
from solver.inputs import Floats

_DAYS_COMPARED = 7
_FINEST_KEPT_S = 60.0
_PRIOR_DAYS = 0.2
"""The weight of the overall mean, which fills hours not yet seen and tempers a single odd one."""


class NoPricesError(Exception):
    """Nothing is known from which to estimate."""


class Basis(IntEnum):
    """What a step's price rests on. Of two prices, the higher basis is the one worth telling."""

    PUBLISHED = 0
    PUSHED = 1
    ESTIMATED = 2


class Prices:
    def __init__(self, published: Series) -> None:
        self.published = published
        self.pushed: Timeline | None = None
        self.version = 0
        self._earlier: Timeline | None = None

    def push(self, prices: Timeline, now: datetime) -> None:
        """Older ones are let go, unless these are as old, for energy that still waits for them."""
        since_s = min(now.timestamp() - (_DAYS_COMPARED + 1) * DAY_S, prices.span_s[0])
        self.version += 1
        self.pushed = self.pushed.overlaid(prices, since_s) if self.pushed else prices

    def republish(self, published: Series, horizon: Horizon) -> None:
        """A file with only tomorrow's prices leaves today's, and the last week's, as they were."""
        step_s = horizon.step.total_seconds()
        since_s = (_DAYS_COMPARED + 1) * DAY_S
        step_s = max(step_s, _FINEST_KEPT_S)
        start_s = horizon.start.timestamp()
        edges_s = np.arange(start_s - since_s, horizon.end.timestamp() + 2 * DAY_S, step_s)
        self._earlier = Timeline(edges_s, _first_known(edges_s, self.published, self._earlier))
        self.published, self.version = published, self.version + 1

    def note_renewal(self) -> None:
        """A feed has changed the published series in place."""
        self.version += 1

    def known(self, edges_s: Floats) -> Floats:
        """NaN where nothing was published."""
        return _first_known(edges_s, self.pushed, self.published, self._earlier)

    def over(self, horizon: Horizon) -> tuple[Floats, NDArray[np.intp]]:
        """A price for each step, and its `Basis`. Sites with the same prices share the arrays."""
        return _over(_Layers(self.pushed, self.published, self._earlier, self.version), horizon)


@dataclass(frozen=True)
class _Layers:
    """All that is known of a price at one time."""

    pushed: Timeline | None
    published: Series
    earlier: Timeline | None
    version: int

    def known(self, edges_s: Floats) -> Floats:
        return _first_known(edges_s, self.pushed, self.published, self.earlier)

    def over(self, horizon: Horizon) -> tuple[Floats, NDArray[np.intp]]:
        prices, bases = self.known(horizon.edges_s), np.full(horizon.steps, Basis.PUBLISHED)
        if self.pushed:
            bases[~np.isnan(self.pushed.means(horizon.edges_s))] = Basis.PUSHED
        if (missing := np.isnan(prices)).any():
            prices = np.where(missing, self._estimate(horizon, prices), prices)
            bases[missing] = Basis.ESTIMATED
        return prices, bases

    def _estimate(self, horizon: Horizon, ahead: Floats) -> Floats:
        """The mean at the same time of day over the last week of known prices.

        Fees that the scenario gives for all time are not estimated, but taken off and put back.
        """
        fees = self.published.foreknown
        fees_ahead = fees.means(horizon.edges_s)
        ahead = ahead - fees_ahead
        step_s = horizon.step.total_seconds()
        per_day = round(DAY_S / step_s)
        first_s, last_s = self.published.span_s
        if self.pushed:
            last_s = max(last_s, self.pushed.span_s[1])
        end_s = min(last_s, max(horizon.end.timestamp(), first_s + _DAYS_COMPARED * DAY_S))
        # Whole days from the horizon's start, so that the columns are its steps' times of day.
        start_s = horizon.start.timestamp()
        start_s += (np.ceil((end_s - start_s) / DAY_S) - _DAYS_COMPARED - 1) * DAY_S
        edges_s = start_s + step_s * np.arange((_DAYS_COMPARED + 1) * per_day + 1)
        week = (self.known(edges_s) - fees.means(edges_s)).reshape(-1, per_day)
        seen = ~np.isnan(week)
        anything = week[seen] if seen.any() else ahead[~np.isnan(ahead)]
        if not len(anything):
            raise NoPricesError("no price is known for the last week; push or publish prices")
        daily = (np.nansum(week, 0) + _PRIOR_DAYS * anything.mean()) / (seen.sum(0) + _PRIOR_DAYS)
        return np.resize(daily, horizon.steps) + fees_ahead


_over = lru_cache(maxsize=16)(_Layers.over)


def _first_known(edges_s: Floats, *layers: Series | None) -> Floats:
    prices, *below = (layer.means(edges_s) for layer in layers if layer)
    for others in below:
        prices = np.where(np.isnan(prices), others, prices)
    return prices
