"""Demand follows the wall clock and the working week."""

from datetime import timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from controller.inputs.horizon import Horizon
from controller.inputs.series.series import DAY_S, utc_offsets_s
from controller.loop.forecast.forecaster import TRAJECTORIES, Forecaster, filled
from controller.loop.forecast.history import HISTORY
from solver.inputs import Floats

_SURPRISE_LEFT_PER_H = 0.55
_LEVEL_KEPT, _LEVEL_LEFT_PER_H = 0.5, 0.98


class DemandForecaster(Forecaster):
    def __init__(self, step: timedelta, zone: ZoneInfo) -> None:
        super().__init__(step)
        self._zone = zone

    def _from_history(self, horizon: Horizon, present: float, measured: bool) -> Floats:
        """Days of the same kind, moved towards the last day's level and the present reading."""
        alike_s, any_s, eves_alike = _earlier_s(horizon, self._zone)
        seen = self.history.at(alike_s)
        if np.isnan(seen).any():
            seen = filled(seen, filled(self.history.at(any_s), present))
        lead_h = (horizon.middles_s - horizon.middles_s[0]) / 3600
        risen = self._day_before(horizon.middles_s[:1]) - self._day_before(alike_s[:, 0])
        risen = np.nan_to_num(risen) * eves_alike
        trajectories = seen + risen[:, None] * _LEVEL_KEPT * _LEVEL_LEFT_PER_H**lead_h
        if not measured:
            return np.asarray(np.maximum(trajectories, np.minimum(seen, 0.0)))
        trajectories += (present - trajectories[:, :1]) * _SURPRISE_LEFT_PER_H**lead_h
        # Below zero the site generates, which only a reading may suggest.
        return np.asarray(np.maximum(trajectories, np.minimum(seen, min(present, 0.0))))

    def _day_before(self, times_s: Floats) -> Floats:
        """The mean demand up to each time."""
        slot_s = self.history.slot_s
        slots_s = times_s[:, None] - np.arange(slot_s, DAY_S + 1, slot_s)
        return np.asarray(self.history.at(slots_s).mean(axis=1))


@lru_cache(maxsize=4)
def _earlier_s(horizon: Horizon, zone: ZoneInfo) -> tuple[Floats, Floats, np.ndarray]:
    """For each step, the same time of day on the last days of its kind, and on the last days.

    Also which of the first came after the same kind of day as today did.
    """
    middles_s = horizon.middles_s
    local_s = middles_s + utc_offsets_s(middles_s, zone)
    first_back = (middles_s - horizon.start.timestamp()) // DAY_S + 1
    back = np.arange(HISTORY.days - 2.0)[:, None] + first_back

    def is_weekend(days: Floats) -> np.ndarray:
        return np.asarray((days + 3) % 7 >= 5)

    alike = is_weekend(local_s // DAY_S - back) == is_weekend(local_s // DAY_S)
    turns = np.arange(TRAJECTORIES)[:, None] % alike.sum(axis=0)
    rows = np.take_along_axis(np.argsort(~alike, axis=0, kind="stable"), turns, 0)

    def in_utc(days_back: Floats) -> Floats:
        about_s, which = np.unique(middles_s - days_back * DAY_S, return_inverse=True)
        offsets_s = utc_offsets_s(about_s, zone)[which].reshape(days_back.shape)
        return np.asarray(local_s - days_back * DAY_S - offsets_s)

    alike_back = np.take_along_axis(back, rows, 0)
    eve = local_s[:1] // DAY_S - 1
    eves_alike = is_weekend(eve - alike_back[:, 0]) == is_weekend(eve)
    return in_utc(alike_back), in_utc(back[:TRAJECTORIES]), eves_alike
