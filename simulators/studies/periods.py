"""The days and weeks that a study runs on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from solver.inputs import Floats

SEASONS = (1, 4, 7, 10)
_MID_MONTH = 15


@dataclass(frozen=True, eq=False)
class Period:
    name: str
    steps: NDArray[np.intp]
    """Its hours, as places in the calendar."""


@dataclass(frozen=True, eq=False)
class Calendar:
    hours: pd.DatetimeIndex
    edges_s: Floats
    whole_days: Sequence[int]
    """Those that have all their data, counted from the first hour."""

    def days(self, months: Sequence[int] = range(1, 13)) -> Period:
        """The whole days of these months; or of any month, if the data has none of them."""
        days = [day for day in self.whole_days if self._noon(day).month in months]
        return self._period(days or self.whole_days)

    def weeks(self, months: Sequence[int] = SEASONS, length_days: int = 7) -> list[Period]:
        """From the 15th of each month, or as near as the data allows.

        Data that has none in any of these months gives its longest run of days, up to that length.
        """
        whole, runs = set(self.whole_days), dict[int, int]()
        for day in sorted(whole, reverse=True):
            runs[day] = min(runs.get(day + 1, 0) + 1, length_days)
        starts = {day: self._noon(day) for day in sorted(whole) if runs[day] == length_days}
        chosen = [
            min(days, key=lambda day: abs(starts[day].day - _MID_MONTH))
            for month in months
            if (days := [day for day, noon in starts.items() if noon.month == month])
        ]
        chosen = chosen or [max(sorted(whole), key=runs.__getitem__)]
        return [self._period(range(day, day + runs[day])) for day in chosen]

    def _noon(self, day: int) -> pd.Timestamp:
        return self.hours[24 * day + 12]

    def _period(self, days: Sequence[int]) -> Period:
        steps = (24 * np.array(days)[:, None] + np.arange(24)).ravel()
        count = "1 day" if len(days) == 1 else f"{len(days)} days"
        return Period(f"{count} from {self._noon(days[0]):%Y-%m-%d}", steps)


def in_words(periods: Sequence[Period]) -> str:
    return f"Period: {', '.join(period.name for period in periods)}."
