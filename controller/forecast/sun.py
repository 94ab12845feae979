"""Irradiance and PV follow the clear sky, times a clearness that lasts some hours."""

from datetime import timedelta

import numpy as np

from controller.forecast.clear_sky import ClearSky
from controller.forecast.forecaster import COURSES, Forecaster, filled
from controller.horizon import Horizon
from controller.series.series import DAY_S
from solver.inputs import Floats

_RECENT_H = 12
_WEIGHT_LEFT_PER_H = 0.7
_PASSING_LEFT_PER_H, _LASTING_LEFT_PER_H, _LASTING = 0.9, 0.97, 0.3
_DIM = 0.04
"""A share of the day's peak, under which a sky says little about its clearness."""


class SunForecaster(Forecaster):
    def __init__(self, step: timedelta, sky: ClearSky, usual: float) -> None:
        """`usual` is the quantity's usual share of the clear sky, for a cold start."""
        super().__init__(step)
        self._sky, self._usual = sky, usual

    def _from_history(self, horizon: Horizon, present: float) -> Floats:
        """The recent days, each moved towards the clearness of the last hours."""
        slot_s, now_s = self.history.slot_s, horizon.middles_s[0]
        recent_s = now_s - slot_s * np.arange(_RECENT_H * 3600 // slot_s, 0, -1)
        times_s = np.concatenate((recent_s, horizon.middles_s))
        past = len(recent_s)
        days_ahead = np.maximum((times_s - horizon.start.timestamp()) // DAY_S, 0)
        then_s = times_s - (np.arange(1, COURSES + 1)[:, None] + days_ahead) * DAY_S
        days = self.history.at(then_s) * self._sky.change(then_s, times_s)
        if np.isnan(days).any():
            days = filled(days, self._cold(times_s, now_s, present))
        clear = days.max(axis=0)

        measured = np.append(self.history.at(recent_s), present)
        weights = _WEIGHT_LEFT_PER_H ** ((now_s - times_s[: past + 1]) / 3600) * ~np.isnan(measured)
        surprise = (np.nan_to_num(measured) - days[:, : past + 1]) @ weights
        clearer = surprise / (clear[: past + 1] @ weights + _DIM * clear.max() + 1e-9)
        lead_h = (horizon.middles_s - now_s) / 3600
        left = (1 - _LASTING) * _PASSING_LEFT_PER_H**lead_h + _LASTING * _LASTING_LEFT_PER_H**lead_h
        moved = days[:, past:] + clearer[:, None] * (clear[past:] * left)
        return np.asarray(np.clip(moved, 0, 1.05 * clear[past:]))

    def _cold(self, times_s: Floats, now_s: float, present: float) -> Floats | float:
        sky = self._sky.at(times_s)
        sky_now = float(self._sky.at(np.array([now_s]))[0])
        if sky_now > _DIM * sky.max():
            return sky * min(present / sky_now, max(present / 500, 2 * self._usual))
        # Sun where none is expected: the clock or the place is not what it is thought to be.
        return present if present > _DIM * sky.max() * self._usual else sky * self._usual
