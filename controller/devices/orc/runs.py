"""When an ORC's readings and setpoints show that it was last started or stopped."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from controller.devices.device import (
    LONGEST_GAP,
    Reading,
    Usage,
    UsageMeter,
)
from controller.devices.orc.evidence import Evidence
from controller.devices.orc.reading import OrcReading
from controller.devices.setpoints import Control, Setpoint
from controller.runtime.clock import CLOCK_SKEW
from solver.assets import Orc
from solver.assets.orc import LONG_AGO
from solver.parameters import in_hours

_USUAL_WARM_UP = timedelta(minutes=20)
_RUN_DOWN = timedelta(minutes=5)


def longest_warm_up(orc: Orc) -> timedelta:
    """For how long after a start it may make nothing."""
    return max(_USUAL_WARM_UP, 1.5 * orc.warm_up)


@dataclass(frozen=True)
class OrcUsage(Usage):
    orc_running: bool | None = None
    orc_switched_at: datetime | None = None
    orc_run_hours: float = 0.0
    orc_starts: int = 0
    evidence: Evidence | None = None

    @property
    def urgent(self) -> tuple[object, ...]:
        return self.orc_running, self.orc_switched_at

    def orc_since(self, now: datetime) -> timedelta:
        return max(now - self.orc_switched_at, timedelta()) if self.orc_switched_at else LONG_AGO


class RunMeter(UsageMeter):
    """An ORC counts as switched from when it is told to, as its readings may take long to say."""

    usage: OrcUsage = OrcUsage()

    def __init__(self, orc: Orc, readings_last: timedelta) -> None:
        self._orc, self._readings_last = orc, readings_last
        self._commanded_on = False
        self._commanded_kw: float | None = None
        self._confirmed = False
        """Whether a reading has shown the ORC as `usage` has it."""
        self._leased_until: datetime | None = None
        self._told_at: datetime | None = None
        self._if_refused: tuple[OrcUsage, datetime | None] | None = None

    def note_setpoint(self, setpoint: Setpoint) -> None:
        self._if_refused, on = (self.usage, self._leased_until), bool(setpoint.power_kw)
        # A release stops the unit only if this controller was running it.
        is_held = self._leased_until is not None and setpoint.issued_at < self._leased_until
        self._leased_until = setpoint.issued_at + setpoint.lease if on else None
        if (is_held or setpoint.power_kw is not None) and self.usage.orc_running not in (None, on):
            self._switch(setpoint.issued_at)

    def note_refusal(self) -> None:
        if self._if_refused:
            (before, self._leased_until), self._if_refused = self._if_refused, None
            self._confirmed |= before.orc_running != self.usage.orc_running
            switch = ("orc_running", "orc_switched_at", "orc_starts")
            self.usage = replace(self.usage, **{name: getattr(before, name) for name in switch})

    def take(
        self, reading: Reading, control: Control | None, before: datetime | None, now: datetime
    ) -> None:
        assert isinstance(reading, OrcReading)
        self._follow(reading, control, before)
        self._commanded_kw = control.commanded_kw if control else None
        # A switch in the future means that the clock was set back while nobody watched it.
        if self.usage.orc_switched_at and self.usage.orc_switched_at > now + CLOCK_SKEW:
            self.usage = replace(self.usage, orc_switched_at=now)

    def _follow(
        self, reading: OrcReading, control: Control | None, before: datetime | None
    ) -> None:
        orc, running, time = self._orc, reading.running, reading.time
        if running is None:
            running = (reading.power_kw or 0.0) > max(orc.min_kw / 2, orc.max_kw / 50)
        if before and running:
            run_hours = self.usage.orc_run_hours + in_hours(min(time - before, LONGEST_GAP))
            self.usage = replace(self.usage, orc_run_hours=run_hours)
        may_have_run = self._commanded_on or before is None
        self._commanded_on = control is None or control.commanded_kw > 0
        held_off = bool(control and control.leased) and not self._commanded_on
        # A gateway that has just restarted holds no lease, but leaves the ORC running.
        lapsed = self._leased_until is None or time >= self._leased_until
        if self.usage.orc_running is None:
            # With no record, a running unit is taken to have just started.
            switched_at = time if running else None
            self.usage = replace(self.usage, orc_running=running, orc_switched_at=switched_at)
            self._confirmed = True
        elif (
            self.usage.orc_running
            and may_have_run
            and not self._commanded_on
            and (held_off or lapsed)
        ):
            self._switch(time)
        elif running == self.usage.orc_running:
            if before and not self._confirmed:
                self._confirm(before, time)
            self._confirmed = True
        elif running and (held_off or self._is_told_within(_RUN_DOWN, time)):
            # It is told to stand, and its rest counts from when it really does.
            self.usage, self._confirmed = replace(self.usage, orc_switched_at=time), False
        elif running or not self._is_starting(reading):
            self._switch(time)
            self._confirmed = True

    def skip(self, jump: timedelta) -> None:
        """The clock has jumped, which is no time towards the ORC's minimum times."""
        if switched_at := self.usage.orc_switched_at:
            self.usage = replace(self.usage, orc_switched_at=switched_at + jump)
        self._leased_until = self._leased_until and self._leased_until + jump
        self._told_at = self._told_at and self._told_at + jump

    def _confirm(self, before: datetime, time: datetime) -> None:
        """It switched no sooner than the reading before. A stop that nobody saw may be as new."""
        unseen = not self.usage.orc_running and time - before > self._readings_last
        switched_at = max(self.usage.orc_switched_at or before, time if unseen else before)
        self.usage = replace(self.usage, orc_switched_at=switched_at)

    def _is_starting(self, reading: OrcReading) -> bool:
        if self._confirmed or reading.tripped:
            return False
        since = self.usage.orc_since(reading.time)
        just_told = self._is_told_within(CLOCK_SKEW, reading.time)
        return just_told or (self._commanded_on and since < longest_warm_up(self._orc))

    def _is_told_within(self, length: timedelta, now: datetime) -> bool:
        """Whether a switch that no reading has shown yet is that new."""
        return not self._confirmed and self._told_at is not None and now - self._told_at < length

    def _switch(self, time: datetime) -> None:
        usage, self._confirmed, self._told_at = self.usage, False, time
        running = not usage.orc_running
        self.usage = replace(
            usage, orc_running=running, orc_switched_at=time, orc_starts=usage.orc_starts + running
        )
