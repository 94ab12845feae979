"""Someone else's forecast of one quantity, corrected by how it has fared at this site."""

from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from controller.inputs.horizon import Horizon
from controller.inputs.series.series import DAY_S, EnsembleSeries, Series, Timeline
from controller.loop.forecast.history import HISTORY, History
from solver.inputs import Floats

PUSHED_LASTS = timedelta(hours=12)
_JUDGED_AHEAD_S = 12 * 3600
"""A forecast is judged by what it said this long before: the night's, for the day's sun."""
_GAIN_PRIOR_DAYS, _SLOPE_PRIOR_DAYS = 0.5, 2.0
"""For how many days' evidence the belief counts that a forecast is right."""
_UNTRIED_ERROR, _UNTRIED_SPREAD = 0.5, 0.5
"""Until it is judged: the widest error of the sun's, and a share of the usual spread of others."""


class Conditioned(NamedTuple):
    trajectories: Floats
    is_given: Floats | float
    """1 at the times that have a forecast."""
    is_untried: Floats | float
    """1 where a trajectory has no past day to judge the forecast by, so takes it at its word."""


class GivenForecast:
    """From the scenario's series, under one that was pushed while that is fresh."""

    def __init__(self, step: timedelta, measured: History, *, is_sun: bool) -> None:
        self.series: Series | None = None
        self.unsaved: list[tuple[float, float]] = []
        """The starts and values of the slots that were foretold, until they are put on record."""
        self._step, self._measured, self._is_sun = step, measured, is_sun
        self._pushed: tuple[datetime, Timeline] | None = None
        self._foretold: History | None = None
        self._has_looked_back = False

    @property
    def foretold(self) -> History:
        self._foretold = self._foretold or History(self._step)
        return self._foretold

    def push(self, forecast: Timeline, now: datetime) -> None:
        self._pushed = now, forecast

    def conditioned(
        self, horizon: Horizon, days: Floats, then_s: Floats, times_s: Floats
    ) -> Conditioned:
        """Each past day, moved by how far the forecast for now differs from the one for then.

        So the mean has lost the forecast's bias at each time of day, and the spread is that of its
        past errors. `days` are for `times_s`, which end with the horizon's steps.
        """
        if self._pushed and horizon.now - self._pushed[0] >= PUSHED_LASTS:
            self._pushed = None
        if self.series is None and self._pushed is None:
            return Conditioned(days, 0.0, 0.0)
        self._note(horizon.start.timestamp())
        earlier = self.foretold.at(times_s[: -horizon.steps])
        forecast = np.concatenate((earlier, self._means(horizon.edges_s)))
        if self._is_sun:
            then_s = self._analogues_s(forecast, then_s, times_s, horizon)
        was_told, was = self.foretold.at(then_s), self._measured.at(then_s)
        is_given, is_tried = ~np.isnan(forecast), ~np.isnan(was_told + was)
        gain, slope = self._fit(horizon.start.timestamp())
        if self._is_sun:
            untried = gain * forecast * (1 + _UNTRIED_ERROR * _in_opposite_pairs(len(days)))
        else:
            untried = forecast + _UNTRIED_SPREAD * (days - days.mean(axis=0))
        moved = np.where(is_tried, was + slope * (forecast - was_told), untried)
        if (members := self._member_spread(horizon, len(days))) is not None:
            _share_spread(moved[:, -horizon.steps :], gain * members, float(is_tried.mean()))
        return Conditioned(
            np.where(is_given, moved, days), 1.0 * is_given, 1.0 * (is_given & ~is_tried)
        )

    def _analogues_s(
        self, forecast: Floats, then_s: Floats, times_s: Floats, horizon: Horizon
    ) -> Floats:
        """For each day ahead, the past days that were foretold most like it, if there is a choice.

        A forecast of a dull day errs in other ways than one of a bright day.
        """
        days_ahead = np.maximum((times_s - horizon.start.timestamp()) // DAY_S, 0).astype(np.intp)
        past_s = times_s - (np.arange(1, HISTORY.days - 2)[:, None] + days_ahead) * DAY_S
        misses = self.foretold.at(past_s) + 0 * self._measured.at(past_s) - forecast
        chosen_s = then_s.copy()
        for day in range(days_ahead[-1] + 1):
            times = days_ahead == day
            ahead = misses[:, times & (times_s >= horizon.middles_s[0]) & ~np.isnan(forecast)]
            distances = abs(ahead.sum(axis=1))
            if ahead.size and (~np.isnan(distances)).sum() >= len(then_s):
                nearest = distances.argsort()[: len(then_s)]
                chosen_s[:, times] = past_s[nearest][:, times]
        return chosen_s

    def _means(self, edges_s: Floats) -> Floats:
        means = self.series.means(edges_s) if self.series else np.full(len(edges_s) - 1, np.nan)
        pushed = self._pushed[1].means(edges_s) if self._pushed else means
        return np.where(np.isnan(pushed), means, pushed)

    def _note(self, now_s: float) -> None:
        """Remember the first that was said of each slot. At a start, that includes past ones."""
        slot_s = self.foretold.slot_s
        back_s = 0 if self._has_looked_back else HISTORY.total_seconds() - DAY_S
        first, last = (now_s - back_s) // slot_s, (now_s + _JUDGED_AHEAD_S) // slot_s
        edges_s, self._has_looked_back = slot_s * np.arange(first, last + 1), True
        starts_s, means = edges_s[:-1], self._means(edges_s)
        new = np.isnan(self.foretold.at(starts_s)) & ~np.isnan(means)
        self.foretold.recall(starts_s[new], means[new])
        self.unsaved += zip(starts_s[new].tolist(), means[new].tolist(), strict=True)

    def _fit(self, now_s: float) -> tuple[float, float]:
        """Measured over foretold: in total, and by regression of departures from the usual."""
        slot_s = self.foretold.slot_s
        times_s = now_s - slot_s * np.arange(1, (HISTORY.days - 1) * (DAY_S // slot_s) + 1)
        pairs = np.stack((self.foretold.at(times_s), self._measured.at(times_s)))
        pairs = pairs.reshape(2, HISTORY.days - 1, -1)
        seen = ~np.isnan(pairs).any(axis=0)
        pairs, days = np.where(seen, pairs, 0.0), float(seen.sum() / seen.shape[1])
        told, was = pairs.sum(axis=(1, 2))
        gain = (
            (was / told) ** (days / (days + _GAIN_PRIOR_DAYS))
            if self._is_sun and min(told, was) > 0
            else 1.0
        )
        usual = pairs.sum(axis=1, keepdims=True) / seen.sum(axis=0).clip(1)
        told, was = (pairs - usual) * seen
        if (variance := float((told * told).sum())) < 1e-9:
            return gain, gain
        slope = max(float((told * was).sum()) / variance, 0.0)
        return gain, gain + (slope - gain) * days / (days + _SLOPE_PRIOR_DAYS)

    def _member_spread(self, horizon: Horizon, count: int) -> Floats | None:
        """Of an ensemble: members from the dullest to the brightest, less their mean."""
        series = getattr(self.series, "current", self.series)
        if not isinstance(series, EnsembleSeries) or len(series.members) < 2:
            return None
        members = np.array([member.means(horizon.edges_s) for member in series.members])
        ranks = (np.arange(count) + 0.5) * len(members) / count
        chosen = members[np.nansum(members, axis=1).argsort()[ranks.astype(np.intp)]]
        if self._pushed:
            chosen[:, ~np.isnan(self._pushed[1].means(horizon.edges_s))] = np.nan
        return np.asarray(chosen - chosen.mean(axis=0))


def _in_opposite_pairs(count: int) -> Floats:
    """A column from near 0 to 1 and -1, of which any last part has a mean of about 0."""
    rows = np.arange(count)
    return np.asarray((-1.0) ** rows * (rows // 2 * 2 + 1) / (count - 1))[:, None]


def _share_spread(trajectories: Floats, members: Floats, tried: float) -> None:
    """In place. The members give all the variance at first, and half once errors are known."""
    mean = trajectories.mean(axis=0)
    errors = trajectories - mean
    mixed = mean + np.sqrt(tried / 2) * errors + np.sqrt(1 - tried / 2) * members
    np.copyto(trajectories, mixed, where=~np.isnan(mixed))
