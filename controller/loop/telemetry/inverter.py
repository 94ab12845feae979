"""The sun behind a PV inverter, which may not report it, and may not answer in the dark."""

from datetime import datetime
from math import inf

import numpy as np

from controller.devices.device import PowerReading
from controller.devices.pv import PvReading
from controller.devices.setpoints import Rating
from controller.loop.forecast.clear_sky import ClearSky
from controller.loop.telemetry.response import Response, noise_kw
from solver.parameters import LARGEST

_DIM_W_M2, _DIM_ANYWHERE_W_M2 = 250.0, 630.0
"""Of the clear sky. Where the place is not known, it is only sure to be day from 9 to 15."""
_FADED = 0.15
"""A share of the most that the array has given."""
_FIRST_TRY_KW, _FIRST_TRY, _LARGEST_TRY = 0.1, 0.03, 0.2
_SLOW_TRY_KW, _SLOW_TRY = 0.5, 0.04
"""Where a try takes several dispatches, the meter sees all of it meanwhile, so it is smaller."""
_SUN_CHANGES_IN_S = 300.0


class InverterResponse(Response):
    """Its setpoint is a limit, which hides the sun from an inverter that does not report it.

    The array is then asked for a little more each time that it gives what it was asked for.
    """

    _UNTOLD_KW = inf

    def __init__(self, sky: ClearSky) -> None:
        super().__init__()
        self._sky, self._brightest_kw = sky, 0.0
        self.available_kw = 0.0
        self.rated_kw = LARGEST
        self.hides_the_sun = self._has_risen = False
        self._try_kw = _FIRST_TRY_KW

    def note_rating(self, rating: Rating) -> None:
        """Its rating is the limit that leaves it uncurtailed."""
        super().note_rating(rating)
        self.rated_kw = LARGEST if rating.read_only else rating.highest_kw

    def may_sleep(self, now: datetime) -> bool:
        """In the dark, and under a low sun if the array had faded before it fell silent."""
        sky_w_m2 = self._sky.at(np.array([now.timestamp()])).item()
        dim = sky_w_m2 < (_DIM_W_M2 if self._sky.place else _DIM_ANYWHERE_W_M2)
        return sky_w_m2 <= 0 or (dim and self.available_kw <= _FADED * self._brightest_kw)

    def _range_kw(self, told_kw: list[float]) -> tuple[float, float]:
        most_kw = self.rated_kw if self.hides_the_sun else self.available_kw
        return min(*told_kw, self.available_kw), min(max(told_kw), most_kw)

    def _follow_the_sun(self, reading: PowerReading, told_kw: list[float], gap_s: float) -> float:
        assert isinstance(reading, PvReading)
        was_hidden, before_kw = self.hides_the_sun, min(told_kw[0], self.available_kw)
        self._estimate_available(reading, told_kw, gap_s)
        self._brightest_kw = max(self._brightest_kw, self.available_kw)
        if not was_hidden:
            return min(told_kw[0], self.available_kw) - before_kw
        return 0.0 if self.hides_the_sun else min(self.available_kw - self.measured_kw, 0.0)

    def _estimate_available(self, reading: PvReading, told_kw: list[float], gap_s: float) -> None:
        power_kw, was_hidden = max(reading.power_kw or 0.0, 0.0), self.hides_the_sun
        self.hides_the_sun = reading.available_kw is None and any(
            abs(power_kw - limit_kw) <= noise_kw(power_kw) and limit_kw < self.rated_kw
            for limit_kw in told_kw
        )
        had_risen = self._has_risen
        self._has_risen = was_hidden and power_kw > self.measured_kw + self._try_kw / 2
        if not self.hides_the_sun:
            self.available_kw = power_kw if reading.available_kw is None else reading.available_kw
            self._try_kw = _FIRST_TRY_KW + _FIRST_TRY * power_kw
            return
        largest_kw = _LARGEST_TRY * (power_kw + 1)
        if gap_s >= _SUN_CHANGES_IN_S:
            self._try_kw = largest_kw
        elif self._has_risen:
            slow_kw = inf if had_risen else max(_SLOW_TRY_KW, _SLOW_TRY * power_kw)
            self._try_kw = min(2 * self._try_kw, largest_kw, slow_kw)
        self.available_kw = min(max(self.available_kw, power_kw + self._try_kw), self.rated_kw)
