"""Energy from a meter's counter, which may be reset, or drop out for a reading."""

from datetime import datetime

from solver.parameters import in_hours

_ROUNDING_KWH = 1.0


class EnergyCounter:
    def __init__(self, most_kw: float) -> None:
        self.total_kwh = 0.0
        """What has passed since the first reading."""
        self._most_kw = most_kw
        self._trusted: tuple[datetime, float] | None = None
        self._doubted: tuple[datetime, float] | None = None

    def take(self, time: datetime, counter_kwh: float) -> None:
        """A jump counts for nothing. The next reading shows whether it was a reset or a glitch."""
        for known in (self._trusted, self._doubted):
            if known is None:
                continue
            most_kwh = self._most_kw * in_hours(abs(time - known[0])) + _ROUNDING_KWH
            rise_kwh = counter_kwh - known[1]
            if 0 <= rise_kwh <= most_kwh and (rise_kwh or known is self._trusted):
                self.total_kwh += rise_kwh
                self._trusted, self._doubted = (time, counter_kwh), None
                return
        if self._trusted is None:
            self._trusted = time, counter_kwh
        else:
            self._doubted = time, counter_kwh
