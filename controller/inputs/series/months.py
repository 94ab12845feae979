"""The calendar's months, by which peaks are charged."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from math import inf
from zoneinfo import ZoneInfo

import numpy as np

from controller.inputs.series.series import Series
from solver.inputs import Floats


def month_around(time_s: float, zone: ZoneInfo) -> tuple[datetime, datetime]:
    """The local midnights at which that time's month begins and ends."""
    local = datetime.fromtimestamp(time_s, zone)
    first = datetime(local.year, local.month, 1, tzinfo=zone)
    return first, (first + timedelta(days=31)).replace(day=1)


@dataclass(frozen=True, eq=False)
class Months(Series):
    """The month in which each interval begins, such as 202607."""

    zone: ZoneInfo

    @property
    def span_s(self) -> tuple[float, float]:
        return -inf, inf

    def means(self, edges_s: Floats) -> Floats:
        starts_s, months, done = edges_s[:-1], np.empty(len(edges_s) - 1), 0
        while done < len(months):
            first, end = month_around(starts_s.item(done), self.zone)
            months[done:] = 100 * first.year + first.month
            done = max(int(starts_s.searchsorted(end.timestamp())), done + 1)
        return months
