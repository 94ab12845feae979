"""Which days of the week are alike at a site, and which past days were holidays."""

from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from controller.inputs.series.series import DAY_S, utc_offsets_s
from controller.loop.forecast.history import HISTORY, History
from solver.inputs import Floats

_IS_WEEKEND = np.arange(7) >= 5
_USUALLY_ALIKE = _IS_WEEKEND[:, None] == _IS_WEEKEND
_APART, _TOGETHER, _ODD = 1.5, 0.3, 2.0
"""Distances, as multiples of that between a day and the same one a week before."""
_LEAST_NOISE = 0.02
"""As a share of the demand."""
_BLOCKS = 8


@dataclass(frozen=True, eq=False)
class DayKinds:
    """Days are counted from 1970 on the wall clock."""

    today: int
    alike: NDArray[np.bool_]
    """For each two days of the week, from Monday."""
    holidays: NDArray[np.intp]
    """Days that looked like another kind than their own."""
    bygone: NDArray[np.intp]
    """Those of them after which their kind has been seen as usual again."""

    def are_alike(self, days: NDArray[np.intp], others: NDArray[np.intp]) -> NDArray[np.bool_]:
        return self.alike[_weekday(days), _weekday(others)]


def learn_day_kinds(history: History, today: int, zone: ZoneInfo) -> DayKinds:
    """Saturday and Sunday are apart from the rest until two weeks of readings say otherwise."""
    days = np.arange(today - HISTORY.days + 1, today)
    profiles = _profiles(history, days, zone)
    weekly = _distance(profiles[7:], profiles[:-7])
    seen = ~np.isnan(profiles).any(axis=1)
    days, profiles, weekdays = days[seen], profiles[seen], _weekday(days[seen])
    if np.bincount(weekdays, minlength=7).min() < 2 or np.isnan(weekly).all():
        return DayKinds(today, _USUALLY_ALIKE, days[:0], days[:0])
    noise = max(_medians(weekly[:, None]).item(), _LEAST_NOISE * float(np.abs(profiles).mean()))
    of_each = (weekdays[:, None] == np.arange(7))[..., None]
    typical = _medians(np.where(of_each, profiles[:, None], np.nan))
    within = noise * np.where(_USUALLY_ALIKE, _APART, _TOGETHER)
    alike = _distance(typical[:, None], typical) <= within

    from_each = _distance(profiles[:, None], typical)
    from_own = from_each[np.arange(len(days)), weekdays]
    odd = (from_own > _ODD * noise) & (from_each.min(axis=1) < from_own / 2)
    usual_later = alike[weekdays[:, None], weekdays] & (days[:, None] < days) & ~odd
    return DayKinds(today, alike, days[odd], days[odd & usual_later.any(axis=1)])


def _profiles(history: History, days: NDArray[np.intp], zone: ZoneInfo) -> Floats:
    """Each day's mean in each block of hours. NaN for a block of which nothing was seen."""
    samples = _BLOCKS * max(DAY_S // history.slot_s // _BLOCKS, 1)
    midnights_s = days * float(DAY_S)
    midnights_s -= utc_offsets_s(midnights_s + DAY_S / 2, zone)
    values = history.at(midnights_s[:, None] + (np.arange(samples) + 0.5) * DAY_S / samples)
    values = values.reshape(len(days), _BLOCKS, -1)
    counts = (~np.isnan(values)).sum(axis=2)
    return np.asarray(np.nansum(values, axis=2) / np.where(counts, counts, np.nan))


def _medians(values: Floats) -> Floats:
    """As `np.nanmedian` over the first axis, in a tenth of its time."""
    ordered, counts = np.sort(values, axis=0), (~np.isnan(values)).sum(axis=0)
    middle = np.take_along_axis(ordered, np.stack(((counts - 1) // 2, counts // 2)), axis=0)
    return np.asarray((middle[0] + middle[1]) / 2)


def _distance(profiles: Floats, others: Floats) -> Floats:
    return np.asarray(np.sqrt(((profiles - others) ** 2).mean(axis=-1)))


def _weekday(days: NDArray[np.intp]) -> NDArray[np.intp]:
    return (days + 3) % 7
