"""Forecasts of one quantity: each recent day is one possible course of the days ahead."""

from datetime import datetime, timedelta

import numpy as np

from controller.forecast.history import History
from controller.horizon import Horizon
from controller.series.series import DAY_S, Timeline
from solver.inputs import Floats

COURSES = 12
PUSHED_LASTS = timedelta(hours=12)


class Forecaster:
    def __init__(self, step: timedelta) -> None:
        self.history = History(step)
        self._pushed: tuple[datetime, Timeline] | None = None

    def push(self, forecast: Timeline, now: datetime) -> None:
        self._pushed = now, forecast

    def courses(self, horizon: Horizon, present: float) -> Floats:
        """One row a course. The first step is the present measurement."""
        middles_s = (horizon.edges_s[:-1] + horizon.edges_s[1:]) / 2
        days_ahead = (middles_s - horizon.edges_s[0]) // DAY_S
        days_back = np.arange(1, COURSES + 1)[:, None] + days_ahead
        courses = self.history.at(middles_s - days_back * DAY_S)
        seen = ~np.isnan(courses)
        mean = np.where(seen.any(0), np.nansum(courses, 0) / seen.sum(0).clip(1), present)
        courses = np.where(seen, courses, mean)
        if self._pushed and horizon.now - self._pushed[0] < PUSHED_LASTS:
            pushed = self._pushed[1].means(horizon.edges_s)
            courses = np.where(np.isnan(pushed), courses, pushed)
        courses[:, 0] = present
        return courses
