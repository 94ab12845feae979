"""The newest usable reading of one device."""

from dataclasses import replace
from datetime import datetime, timedelta

from controller.devices.device import Reading
from controller.devices.screening import Screened
from controller.runtime.clock import CLOCK_SKEW
from solver.parameters import format_duration


class Feed:
    def __init__(self, lasts: timedelta) -> None:
        self.newest: Reading | None = None
        self.fault: str | None = None
        """Why the last thing to arrive was of no use. Cleared by a usable reading."""
        self.doubt: str | None = None
        """What had to be mended in the newest reading."""
        self._lasts = lasts
        self._whole_at: datetime | None = None

    def add(self, screened: Screened, now: datetime) -> Reading | None:
        """The reading as it is kept. None for one that is unusable, repeated or overtaken.

        A needed field other than the power keeps its last good value for as long as that counts.
        """
        reading, doubt, missing = screened
        if self.newest and self.newest.time > now + CLOCK_SKEW:
            self.newest = self._whole_at = None  # The clock was set back.
        if reading is None or (missing and not self._can_fill(reading, screened)):
            self.fault = doubt
            return None
        if self.newest and reading.time <= self.newest.time:
            return None
        if missing:
            reading = replace(reading, **{name: getattr(self.newest, name) for name in missing})
        else:
            self._whole_at = reading.time
        self.newest, self.fault, self.doubt = reading, None, doubt
        return reading

    def fresh(self, now: datetime) -> Reading | None:
        newest = self.newest
        if newest and self._whole_at and now - self._whole_at <= self._lasts:
            return newest if newest.time - now <= CLOCK_SKEW else None
        return None

    def problem(self, now: datetime) -> str | None:
        if self.fault or self.fresh(now):
            return self.fault
        if self.newest is None:
            return "no reading yet"
        return self.doubt or f"no fresh reading for over {format_duration(self._lasts)}"

    def _can_fill(self, reading: Reading, screened: Screened) -> bool:
        if self._whole_at is None or "power_kw" in screened.missing:
            return False
        return reading.time - self._whole_at <= self._lasts
