"""The readings of one device, of which only good ones are kept."""

from collections import deque
from datetime import datetime, timedelta

from controller.devices.readings import Reading
from controller.telemetry.screening import CLOCK_SKEW
from solver.parameters import format_duration


class Feed:
    def __init__(self, lasts: timedelta) -> None:
        self.fault: str | None = None
        """Why the last thing to arrive was of no use. Cleared by a good reading."""
        self._lasts = lasts
        self._recent: deque[Reading] = deque(maxlen=16)

    @property
    def newest(self) -> Reading | None:
        return self._recent[-1] if self._recent else None

    def add(self, reading: Reading, now: datetime) -> bool:
        """False for a repeated or overtaken reading, which changes nothing."""
        if self._recent and self._recent[-1].time > now + CLOCK_SKEW:
            self._recent.clear()  # The clock was set back.
        if self._recent and reading.time <= self._recent[-1].time:
            return False
        self._recent.append(reading)
        self.fault = None
        return True

    def fresh(self, now: datetime) -> Reading | None:
        newest = self.newest
        return newest if newest and -CLOCK_SKEW <= now - newest.time <= self._lasts else None

    def nearest(self, moment: datetime) -> Reading:
        if self._recent[-1].time <= moment:
            return self._recent[-1]
        return min(self._recent, key=lambda reading: abs(reading.time - moment))

    def problem(self, now: datetime) -> str | None:
        if self.fault or self.fresh(now):
            return self.fault
        if self.newest is None:
            return "no reading yet"
        return f"no fresh reading for over {format_duration(self._lasts)}"
