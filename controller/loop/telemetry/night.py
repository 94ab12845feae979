"""Tells an inverter that sleeps from one that has failed."""

from datetime import datetime

import numpy as np

from controller.loop.forecast.clear_sky import ClearSky

_DIM_W_M2, _DIM_ANYWHERE_W_M2 = 250.0, 630.0
"""Of the clear sky. Where the place is not known, it is only sure to be day from 9 to 15."""
_FADED = 0.15
"""A share of the most that the array has given."""


class Night:
    def __init__(self, sky: ClearSky) -> None:
        self._sky = sky
        self._last_kw = self._most_kw = 0.0

    def note(self, available_kw: float) -> None:
        self._last_kw, self._most_kw = available_kw, max(self._most_kw, available_kw)

    def has_fallen(self, now: datetime) -> bool:
        """In the dark, and under a low sun if the array had faded before it fell silent."""
        sky_w_m2 = self._sky.at(np.array([now.timestamp()])).item()
        dim = sky_w_m2 < (_DIM_W_M2 if self._sky.place else _DIM_ANYWHERE_W_M2)
        return sky_w_m2 <= 0 or (dim and self._last_kw <= _FADED * self._most_kw)
