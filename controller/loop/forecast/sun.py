"""Irradiance and PV follow the clear sky, times a clearness that lasts some hours."""

from datetime import timedelta
from typing import NamedTuple

import numpy as np

from controller.inputs.horizon import Horizon
from controller.inputs.series.series import DAY_S
from controller.loop.forecast.clear_sky import ClearSky
from controller.loop.forecast.forecaster import TRAJECTORIES, Forecaster, filled
from solver.inputs import Floats

_RECENT_H = 24


class _Spell(NamedTuple):
    """Weather that lasts a while: how much of it goes on, and how fast it fades either way."""

    share: float
    weight_left_per_h: float
    """Of a reading, as it ages."""
    effect_left_per_h: float


_SPELLS = _Spell(0.5, 0.7, 0.85), _Spell(0.5, 0.9, 0.97)
"""Passing clouds, and the weather of a day or two."""
_DIM = 0.04
"""A share of the day's peak, under which a sky says little about its clearness."""


class SunForecaster(Forecaster):
    def __init__(self, step: timedelta, sky: ClearSky, usual: float) -> None:
        """`usual` is the quantity's usual share of the clear sky, for a cold start."""
        super().__init__(step, is_sun=True)
        self._sky, self._usual = sky, usual

    def _from_history(self, horizon: Horizon, present: float, measured: bool) -> Floats:
        """The recent days, each moved towards the clearness of the last hours."""
        slot_s, now_s = self.history.slot_s, horizon.middles_s[0]
        recent_s = now_s - slot_s * np.arange(_RECENT_H * 3600 // slot_s, 0, -1)
        times_s = np.concatenate((recent_s, horizon.middles_s))
        past = len(recent_s)
        days_ahead = np.maximum((times_s - horizon.start.timestamp()) // DAY_S, 0)
        then_s = times_s - (np.arange(1, TRAJECTORIES + 1)[:, None] + days_ahead) * DAY_S
        days = self.history.at(then_s) * self._sky.change(then_s, times_s)
        if np.isnan(days).any():
            days = filled(days, self._cold(times_s, days, past, present, measured))
        clear = days.max(axis=0)
        days, is_given, is_untried = self.given.conditioned(horizon, days, then_s, times_s)
        clear = np.maximum(clear, is_given * days.mean(axis=0))

        recent = np.append(self.history.at(recent_s), present if measured else np.nan)
        surprises = np.nan_to_num(recent - days[:, : past + 1])
        if has_untried := np.any(is_untried):
            surprises *= 1 - np.asarray(is_untried)[:, : past + 1]
        shares, weights_left, effects_left = np.array(_SPELLS).T
        age_h, lead_h = (now_s - times_s[: past + 1]) / 3600, (horizon.middles_s - now_s) / 3600
        weights = weights_left ** age_h[:, None] * ~np.isnan(recent)[:, None]
        clearer = surprises @ weights / (clear[: past + 1] @ weights + _DIM * clear.max() + 1e-9)
        moved = days[:, past:] + (shares * clearer) @ effects_left[:, None] ** lead_h * clear[past:]
        moved = np.clip(moved, 0, 1.05 * clear[past:])
        if has_untried:
            return np.where(np.asarray(is_untried)[:, past:], days[:, past:].clip(0), moved)
        return np.asarray(moved)

    def _cold(
        self, times_s: Floats, days: Floats, now: int, present: float, measured: bool
    ) -> Floats | float:
        """For the times of day that no day has shown, as when PV is curtailed each noon."""
        sky = self._sky.at(times_s)
        if measured and sky[now] > _DIM * sky.max():
            return sky * min(present / float(sky[now]), max(present / 500, 2 * self._usual))
        # Sun where none is expected: the clock or the place is not what it is thought to be.
        if measured and present > _DIM * sky.max() * self._usual:
            return present
        lit = ~np.isnan(days) & (sky > _DIM * sky.max())
        return sky * float(days[lit].sum() / (sky * lit).sum() if lit.any() else self._usual)
