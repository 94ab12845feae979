"""Forecasts of one quantity: each recent day is one possible trajectory of the days ahead."""

from abc import ABC, abstractmethod
from datetime import datetime, timedelta

import numpy as np

from controller.inputs.horizon import Horizon
from controller.inputs.series.series import DAY_S, Timeline
from controller.loop.forecast.given import GivenForecast
from controller.loop.forecast.history import History
from solver.inputs import Floats

TRAJECTORIES = 16


class Forecaster(ABC):
    """Learns one series from its readings. A forecast that it is given moves each trajectory."""

    def __init__(self, step: timedelta, *, is_sun: bool = False) -> None:
        self.history = History(step)
        self.given = GivenForecast(step, self.history, is_sun=is_sun)
        self.error: float | None = None
        """The mean absolute error of the forecasts for one step ahead, over about the last day."""
        self._foretold: dict[float, float] = {}

    def push(self, forecast: Timeline, now: datetime) -> None:
        self.given.push(forecast, now)

    def trajectories(self, horizon: Horizon, present: float, *, measured: bool = True) -> Floats:
        """One a row. The first step is `present`, which sways the rest if it is measured."""
        trajectories = self._from_history(horizon, present, measured)
        trajectories[:, 0] = present
        self._score(horizon, trajectories)
        return trajectories

    @abstractmethod
    def _from_history(self, horizon: Horizon, present: float, measured: bool) -> Floats: ...

    def _score(self, horizon: Horizon, trajectories: Floats) -> None:
        start_s = horizon.start.timestamp()
        step_s = horizon.step.total_seconds()
        for middle_s in [
            each for each in self._foretold if not start_s < each < start_s + 2 * step_s
        ]:
            error = abs(self._foretold.pop(middle_s) - float(self.history.at(np.array(middle_s))))
            if error >= 0:
                known = error if self.error is None else self.error
                self.error = known + (error - known) * min(step_s / DAY_S, 1.0)
        if horizon.steps > 1:
            self._foretold.setdefault(start_s + 1.5 * step_s, float(trajectories[:, 1].mean()))


def filled(trajectories: Floats, otherwise: Floats | float) -> Floats:
    """Where a day was not seen, those that were take turns. Where none was, `otherwise` does."""
    seen = ~np.isnan(trajectories)
    if seen.all():
        return trajectories
    counts = seen.sum(axis=0)
    seen_first = np.argsort(~seen, axis=0, kind="stable")
    turns = np.arange(len(trajectories))[:, None] % counts.clip(1)
    stand_ins = np.take_along_axis(trajectories, np.take_along_axis(seen_first, turns, 0), 0)
    return np.where(seen, trajectories, np.where(counts > 0, stand_ins, otherwise))
