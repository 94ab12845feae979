"""What a device was told and what it did, when nobody knows how old its reading is."""

from collections import deque
from datetime import timedelta
from math import inf
from typing import NamedTuple

from controller.devices.device import PowerReading
from controller.devices.setpoints import Control, Outcome, Rating, Setpoint, Verdict
from solver.dispatch.conditions import Obedience

_DEAD_TIME_SHARE, _LONGEST_DEAD_TIME_S = 0.4, 6.0
_TOLERANCE, _TOLERANCE_KW = 0.1, 0.2
"""Further than both from its setpoint, a device does not follow."""
_NOISE, _NOISE_KW = 0.03, 0.02
_BOUNDS_LAST_S = 600.0
_REMEMBERED_S = 1800.0


def blind_time_s(reading_lag: timedelta) -> float:
    """How long a setpoint may take to show in the readings: their lag, and a dead time."""
    lag_s = reading_lag.total_seconds()
    return lag_s + min(_DEAD_TIME_SHARE * lag_s, _LONGEST_DEAD_TIME_S)


def tolerance_kw(told_kw: float) -> float:
    return max(_TOLERANCE * abs(told_kw), _TOLERANCE_KW)


def noise_kw(power_kw: float) -> float:
    return _NOISE * abs(power_kw) + _NOISE_KW


class Contribution(NamedTuple):
    """A device's power into a bus, as far as the bus's meter may have seen it."""

    measured_kw: float
    least_kw: float
    most_kw: float
    drift_kw: float
    """The sum of its changes that no setpoint caused."""
    has_arrived: bool = True
    """Whether a reading as old as the meter's shows it at its newest setpoint."""

    @classmethod
    def uncontrolled(cls, power_kw: float) -> "Contribution":
        return cls(power_kw, power_kw, power_kw, power_kw)

    def as_heat(self, ratio: float, heat_kw: float) -> "Contribution":
        """Of a device whose heat is about its power times a ratio. The rest of that is drift."""
        rest_kw = heat_kw - ratio * self.measured_kw
        least_kw, most_kw = sorted(ratio * kw + rest_kw for kw in (self.least_kw, self.most_kw))
        drift_kw = ratio * self.drift_kw + rest_kw
        return Contribution(heat_kw, least_kw, most_kw, drift_kw, self.has_arrived)


class Response:
    """A device's power is taken to be one of its recent setpoints, plus an offset.

    The offset moves only as far as a reading forces it to.
    """

    _UNTOLD_KW = 0.0

    def __init__(self) -> None:
        self.measured_kw = self.offset_kw = 0.0
        self.told_range_kw = (0.0, 0.0)
        """The least and the most that can have been in force when the newest value was taken."""
        self.astray_since_s: float | None = None
        self._told: deque[tuple[float, float]] = deque([(-inf, self._UNTOLD_KW)])
        self._commanded_kw: float | None = None
        self._read_s = self._bounded_s = -inf
        self._drift_kw, self._least_kw, self._most_kw = 0.0, -inf, inf
        self._has_arrived = self._is_prompt = self._is_refusing = False
        self._by_target: Response | None = None
        """For a battery that holds the meter: told the opposite of its grid target, it has the
        rest of the site as its offset. What it does about a change of load is then drift.
        """

    def note_rating(self, rating: Rating) -> None:
        self._is_refusing = rating.read_only
        self._by_target = (self._by_target or Response()) if rating.grid_target else None

    def note_control(self, control: Control, time_s: float) -> None:
        """This also shows ramps, lapsed leases and other controllers."""
        if self._commanded_kw is None:
            self._told[0] = -inf, control.commanded_kw
        elif control.commanded_kw != self._commanded_kw:
            self._tell(control.commanded_kw, time_s)
        self._commanded_kw = control.commanded_kw

    def note_outcome(self, setpoint: Setpoint, outcome: Outcome | None) -> None:
        """Without an outcome the command went unanswered, and may have been taken."""
        asked_kw, time_s = setpoint.power_kw, setpoint.issued_at.timestamp()
        self._is_refusing = outcome is None or outcome.verdict == Verdict.REFUSED
        if outcome and self._is_refusing:
            return
        target_kw = asked_kw if outcome is None or outcome.target_kw is None else outcome.target_kw
        if target_kw is None:
            return
        self._tell(target_kw, time_s)
        if self._by_target:
            held_back_kw = 0.0 if asked_kw is None else asked_kw - target_kw
            self._by_target._tell(-(setpoint.grid_kw or 0.0) - held_back_kw, time_s)
        if asked_kw is not None and abs(target_kw - asked_kw) > tolerance_kw(asked_kw):
            self._bound(target_kw, time_s, above=target_kw < asked_kw)

    def take(self, reading: PowerReading, now_s: float, blind_s: float) -> None:
        time_s, power_kw = reading.time.timestamp(), reading.power_kw or 0.0
        told_s, told_kw = self._told[-1]
        recent_kw = self._told_since(min(time_s, now_s) - blind_s)
        before_kw, measured_before_kw = self.offset_kw, self.measured_kw
        self._drift_kw += self._follow_the_sun(reading, recent_kw, time_s - self._read_s)
        least_kw, most_kw = self._range_kw(recent_kw)
        self.offset_kw = min(max(self.offset_kw, power_kw - most_kw), power_kw - least_kw)
        self.measured_kw, self.told_range_kw = power_kw, (least_kw, most_kw)
        due_kw, _ = self._range_kw([told_kw])
        self._drift_kw += self.offset_kw - before_kw
        off_kw = abs(power_kw - due_kw - self.offset_kw)
        self._has_arrived = off_kw <= noise_kw(due_kw)
        if self._read_s <= told_s < time_s and abs(due_kw - measured_before_kw) > _TOLERANCE_KW:
            self._is_prompt = abs(power_kw - due_kw) <= tolerance_kw(due_kw - measured_before_kw)
        self._read_s = time_s
        self._judge(time_s)
        if self._by_target:
            self._by_target.take(reading, now_s, blind_s)

    def contribution(self, metered_s: float, blind_s: float) -> Contribution:
        if self._by_target:
            return self._by_target.contribution(metered_s, blind_s)
        recent_kw = self._told_since(metered_s - blind_s)
        least_kw, most_kw = self._range_kw(recent_kw)
        return Contribution(
            self.measured_kw,
            least_kw + self.offset_kw,
            most_kw + self.offset_kw,
            self._drift_kw,
            len(recent_kw) == 1 or (self._has_arrived and self._read_s < metered_s + 0.5),
        )

    def obedience(self, *, wary: bool) -> Obedience:
        """If `wary`, a move is unproven unless the last one had shown by the next reading."""
        if self._is_refusing:
            return Obedience(self.measured_kw, self.measured_kw, self.measured_kw)
        error_kw = self.offset_kw if self.astray_since_s is None else 0.0
        is_proven = not wary or (self._is_prompt and self._has_arrived)
        return Obedience(self.measured_kw, self._least_kw, self._most_kw, error_kw, is_proven)

    def skip(self, jump_s: float) -> None:
        """The clock has jumped, which is no time in which a setpoint could show."""
        self._told = deque((time_s + jump_s, kw) for time_s, kw in self._told)
        self._read_s, self._bounded_s = self._read_s + jump_s, self._bounded_s + jump_s
        if self._by_target:
            self._by_target.skip(jump_s)

    def _range_kw(self, told_kw: list[float]) -> tuple[float, float]:
        """The least and the most that these setpoints would make it give."""
        return min(told_kw), max(told_kw)

    def _follow_the_sun(self, reading: PowerReading, told_kw: list[float], gap_s: float) -> float:
        """By how much the weather has changed its power since the last reading."""
        return 0.0

    def _tell(self, power_kw: float, time_s: float) -> None:
        told = self._told
        if power_kw != told[-1][1]:
            told.append((time_s, power_kw))
            while told[1][0] < time_s - _REMEMBERED_S:
                told.popleft()

    def _told_since(self, since_s: float) -> list[float]:
        """All that were in force since then, newest first."""
        powers_kw = []
        for time_s, power_kw in reversed(self._told):
            powers_kw.append(power_kw)
            if time_s < since_s:
                break
        return powers_kw

    def _judge(self, time_s: float) -> None:
        """A bound holds until the device has followed past it, or has long been out of doubt."""
        power_kw, (least_kw, most_kw) = self.measured_kw, self.told_range_kw
        if abs(self.offset_kw) > tolerance_kw(power_kw - self.offset_kw):
            self.astray_since_s = min(self.astray_since_s or time_s, time_s)
            self._bound(power_kw, time_s, above=self.offset_kw < 0)
            return
        self.astray_since_s = None
        expired = abs(time_s - self._bounded_s) > _BOUNDS_LAST_S
        if expired or least_kw > self._most_kw or power_kw > self._most_kw + _TOLERANCE_KW:
            self._most_kw = inf
        if expired or most_kw < self._least_kw or power_kw < self._least_kw - _TOLERANCE_KW:
            self._least_kw = -inf

    def _bound(self, power_kw: float, time_s: float, *, above: bool) -> None:
        self._bounded_s = time_s
        self._most_kw = power_kw if above else max(self._most_kw, power_kw)
        self._least_kw = min(self._least_kw, power_kw) if above else power_kw
