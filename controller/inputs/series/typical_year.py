"""A year of weather that stands for every year."""

from calendar import isleap, timegm
from dataclasses import dataclass, field, replace
from time import gmtime

import numpy as np

from controller.inputs.series.series import Series, Timeline
from solver.inputs import Floats

HOUR_S = 3600
YEAR_HOURS = 8760
_LEAP_DAY_HOUR = 59 * 24


@dataclass(frozen=True, eq=False)
class TypicalYear(Series):
    """In a leap year, 28 February comes twice."""

    values: Floats
    """One for each of 8,760 hours from 1 January. NaN in a gap."""
    utc_offset_s: float
    """Of the standard time that the hours are counted in."""
    _timelines: dict[range, Timeline] = field(default_factory=dict, init=False, repr=False)

    @property
    def bounds(self) -> tuple[float, float]:
        return float(np.nanmin(self.values)), float(np.nanmax(self.values))

    def means(self, edges_s: Floats) -> Floats:
        first, last = (gmtime(edges_s[end] + self.utc_offset_s).tm_year for end in (0, -1))
        return self.during(range(first, last + 1)).means(edges_s)

    def during(self, years: range) -> Timeline:
        if years not in self._timelines:
            head, tail = self.values[:_LEAP_DAY_HOUR], self.values[_LEAP_DAY_HOUR:]
            leap = np.concatenate((head, head[-24:], tail))
            values = np.concatenate([leap if isleap(year) else self.values for year in years])
            start_s = timegm((years[0], 1, 1, 0, 0, 0)) - self.utc_offset_s
            self._timelines[years] = Timeline.regular(start_s, HOUR_S, values)
        return self._timelines[years]

    def scaled(self, scale: float, offset: float = 0.0) -> "TypicalYear":
        return replace(self, values=self.values * scale + offset)
