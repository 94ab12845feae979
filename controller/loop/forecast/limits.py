"""The grid's limits over time: the scenario's series, narrowed by those that were pushed."""

from datetime import datetime
from math import inf, isfinite

import numpy as np

from controller.inputs.horizon import Horizon
from controller.inputs.scenario import Member
from controller.inputs.series.series import DAY_S, Series
from controller.loop.orders import Order
from solver.inputs import Floats
from solver.parameters import LARGEST
from solver.site.connections import LIMITS

_INSTANT_S = 0.01


class Limits:
    """By the keys in `LIMITS`. A limit that is one number is the site's own, and not here."""

    def __init__(self, member: Member) -> None:
        self.series = {key: member.sources[key].required for key in LIMITS if key in member.sources}
        self._pushed: dict[str, Order] = {}

    def push(self, order: Order) -> None:
        """It replaces the last one of its direction. One without a power lifts that."""
        assert order.device
        self._pushed[order.device] = order
        if order.power_kw is None:
            del self._pushed[order.device]

    def pushed_until(self, now: datetime) -> dict[str, datetime]:
        """Of those that hold now."""
        return {key: o.until for key, o in self._pushed.items() if o.until and now < o.until}

    def over(self, horizon: Horizon) -> dict[str, Floats]:
        """A pushed limit holds in all of each step that it reaches into."""
        return self._between(horizon.edges_s) if self.series or self._pushed else {}

    def at(self, now: datetime, ahead_s: float = 0.0) -> dict[str, float]:
        """The lower of each limit now, and just before the end of the time ahead."""
        if not (self.series or self._pushed):
            return {}
        end_s = max(ahead_s, 3 * _INSTANT_S)
        edges_s = now.timestamp() + np.array([0, _INSTANT_S, end_s - _INSTANT_S, end_s])
        limits = {key: float(kw[::2].min()) for key, kw in self._between(edges_s).items()}
        return {key: round(kw, 6) for key, kw in limits.items() if kw < LARGEST}

    def unknown(self, now: datetime) -> list[str]:
        """Those whose series has no value now."""
        if not self.series:
            return []
        edges_s = now.timestamp() + np.array([0, _INSTANT_S])
        return [key for key, series in self.series.items() if np.isnan(series.means(edges_s)[0])]

    def _between(self, edges_s: Floats) -> dict[str, Floats]:
        limits = {key: _known(series, edges_s) for key, series in self.series.items()}
        for key, order in self._pushed.items():
            assert order.until and order.power_kw is not None
            if (holds := edges_s[:-1] < order.until.timestamp()).any():
                pushed_kw = np.where(holds, order.power_kw, LARGEST)
                limits[key] = np.minimum(pushed_kw, limits.get(key, inf))
        return limits


def _known(series: Series, edges_s: Floats) -> Floats:
    """Where the series has no value, the lowest of its nearest week stands in."""
    limits_kw = series.means(edges_s)
    if not np.isnan(limits_kw).any():
        return limits_kw
    first_s, last_s = series.span_s
    start_s = max(min(edges_s.item(0), last_s) - 7 * DAY_S, first_s)
    lowest_kw = LARGEST
    if isfinite(start_s):
        week_kw = series.means(start_s + np.arange(0, 7 * DAY_S + 1, 300.0))
        lowest_kw = week_kw.min(initial=LARGEST, where=~np.isnan(week_kw))
    return np.where(np.isnan(limits_kw), lowest_kw, limits_kw)
