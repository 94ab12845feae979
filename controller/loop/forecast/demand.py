"""Demand follows the wall clock and the site's own week."""

from datetime import timedelta
from functools import lru_cache
from typing import NamedTuple, TypeAlias
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from controller.inputs.horizon import Horizon
from controller.inputs.series.series import DAY_S, utc_offsets_s
from controller.loop.forecast.day_kinds import DayKinds, learn_day_kinds
from controller.loop.forecast.forecaster import TRAJECTORIES, Forecaster, filled
from controller.loop.forecast.history import HISTORY
from solver.inputs import Floats

_SURPRISE_LEFT_PER_H = 0.55
_LEVEL_KEPT, _LEVEL_LEFT_PER_H = 0.5, 0.98
_DAYS_BACK = HISTORY.days - 2

_Chosen: TypeAlias = tuple[NDArray[np.intp], NDArray[np.bool_]]


class _Stretch(NamedTuple):
    """Steps of one day that look back on the same days, so the choice of those lasts for hours."""

    day: int
    newest: int
    """The last day on which their time of day is past."""


class DemandForecaster(Forecaster):
    def __init__(self, step: timedelta, zone: ZoneInfo) -> None:
        super().__init__(step)
        self._zone = zone
        self._kinds: DayKinds | None = None
        self._chosen: dict[tuple[_Stretch, ...], _Chosen] = {}

    def _from_history(self, horizon: Horizon, present: float, measured: bool) -> Floats:
        """Days of the same kind, moved towards the last day's level and the present reading."""
        alike_s, any_s, eves_alike = self._earlier_s(horizon)
        seen = self.history.at(alike_s)
        if np.isnan(seen).any():
            seen = filled(seen, filled(self.history.at(any_s), present))
        seen, is_given, is_untried = self.given.conditioned(
            horizon, seen, alike_s, horizon.middles_s
        )
        lead_h = (horizon.middles_s - horizon.middles_s[0]) / 3600
        risen = self._day_before(horizon.middles_s[:1]) - self._day_before(alike_s[:, 0])
        risen = np.nan_to_num(risen) * eves_alike
        trajectories = seen + risen[:, None] * (
            (1 - is_given) * _LEVEL_KEPT * _LEVEL_LEFT_PER_H**lead_h
        )
        if not measured:
            return np.asarray(np.maximum(trajectories, np.minimum(seen, 0.0)))
        trajectories += (
            (present - trajectories[:, :1]) * (1 - is_untried) * _SURPRISE_LEFT_PER_H**lead_h
        )
        # Below zero the site generates, which only a reading may suggest.
        return np.asarray(np.maximum(trajectories, np.minimum(seen, min(present, 0.0))))

    def _day_before(self, times_s: Floats) -> Floats:
        """The mean demand up to each time."""
        slot_s = self.history.slot_s
        slots_s = times_s[:, None] - np.arange(slot_s, DAY_S + 1, slot_s)
        return np.asarray(self.history.at(slots_s).mean(axis=1))

    def _earlier_s(self, horizon: Horizon) -> tuple[Floats, Floats, NDArray[np.bool_]]:
        """For each step, the same time of day on the last days of its kind, and on the last days.

        Also which of the first came after the same kind of day as today did.
        """
        stretches, stretch_of, earlier_s = _days_back(horizon, self._zone)
        if self._kinds is None or self._kinds.today != stretches[0].day:
            self._kinds, self._chosen = (
                learn_day_kinds(self.history, stretches[0].day, self._zone),
                {},
            )
        if stretches not in self._chosen:
            self._chosen[stretches] = _last_alike(self._kinds, stretches)
        rows, eves_alike = self._chosen[stretches]
        alike_s = earlier_s[rows[:, stretch_of], np.arange(horizon.steps)]
        return alike_s, earlier_s[:TRAJECTORIES], eves_alike


def _last_alike(kinds: DayKinds, stretches: tuple[_Stretch, ...]) -> _Chosen:
    """For each trajectory and stretch, how far behind the stretch's newest day its day lies."""
    days, newest = np.array(stretches).T
    earlier = newest - np.arange(_DAYS_BACK)[:, None]
    alike = kinds.are_alike(earlier, days)
    if len(kinds.bygone):
        usual = alike & ~np.isin(earlier, kinds.bygone)
        alike = np.where(usual.any(axis=0), usual, alike)
    turns = np.arange(TRAJECTORIES)[:, None] % alike.sum(axis=0)
    rows = np.take_along_axis(np.argsort(~alike, axis=0, kind="stable"), turns, 0)
    eves, eve = earlier[rows[:, 0], 0] - 1, days[:1] - 1
    eves_alike = kinds.are_alike(eves, eve)
    if len(kinds.holidays):
        eves_alike &= np.isin(eves, kinds.holidays) == np.isin(eve, kinds.holidays)
    return rows, eves_alike


@lru_cache(maxsize=4)
def _days_back(
    horizon: Horizon, zone: ZoneInfo
) -> tuple[tuple[_Stretch, ...], NDArray[np.intp], Floats]:
    """The horizon's stretches, which of them each step is in, and its time of day on past days."""
    middles_s = horizon.middles_s
    local_s = middles_s + utc_offsets_s(middles_s, zone)
    first_back = (middles_s - horizon.start.timestamp()) // DAY_S + 1
    back = np.arange(float(_DAYS_BACK))[:, None] + first_back
    about_s, which = np.unique(middles_s - back * DAY_S, return_inverse=True)
    offsets_s = utc_offsets_s(about_s, zone)[which].reshape(back.shape)
    days = (local_s // DAY_S).astype(np.intp)
    begins = np.append(True, (np.diff(days) != 0) | (np.diff(first_back) != 0))
    newest = days - first_back.astype(np.intp)
    stretches = tuple(map(_Stretch, days[begins].tolist(), newest[begins].tolist()))
    return stretches, begins.cumsum() - 1, local_s - back * DAY_S - offsets_s
