"""A meter's energy in intervals of time, for settlement. It knows nothing of prices."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from controller.devices.meters import MeterReading
from controller.inputs.horizon import step_start
from controller.loop.telemetry.counter import LONGEST_GUESS_S, Counters, Energy, Pair
from controller.runtime.clock import CLOCK_SKEW

_SHORT_GAP_S = 300.0
_OVERTAKEN_WITHIN_S = 60.0
_MOST_INTERVALS = 3000
"""Energy is spread no further back than that, so a clock that is years off fills no store."""


class Interval(NamedTuple):
    """A step, or the part of one that the readings cover."""

    start_s: float
    end_s: float
    lap: int = 0
    """How often the clock has been set back. The same hour may then be metered once in each lap."""
    import_kwh: float = 0.0
    export_kwh: float = 0.0
    estimated: bool = False


@dataclass(frozen=True)
class MeterState:
    """The part that outlives a restart."""

    interval: Interval
    time_s: float
    """Up to then the energy is in intervals."""
    power_kw: float
    counters_kwh: Pair | None
    ahead_kwh: Pair = (0.0, 0.0)


class StepMeter:
    """Each kWh goes into exactly one interval.

    An interval ends where it was to end when it began, whatever has become of the step since.
    """

    def __init__(
        self, step: timedelta, zone: ZoneInfo, every: timedelta, range_kw: tuple[float, float]
    ):
        self.state: MeterState | None = None
        self.finished: list[Interval] = []
        self.totals_kwh = [0.0, 0.0]
        self._step, self._zone = step, zone
        self._short_gap_s = max(_SHORT_GAP_S, 2 * every.total_seconds())
        self._counters = Counters(range_kw, self._short_gap_s)
        self._read_s = self._power_kw = self._jumped_s = 0.0

    def resume(self, state: MeterState) -> None:
        self.state, self._read_s, self._power_kw = state, state.time_s, state.power_kw
        self._counters.resume(state.counters_kwh, state.ahead_kwh)

    def skip(self, jump: timedelta) -> None:
        """The controller's clock has jumped. If the meter's stamps do too, no time has passed."""
        self._jumped_s += jump.total_seconds()

    def end_of_step(self, time_s: float) -> float:
        start = step_start(datetime.fromtimestamp(time_s, UTC), self._step, self._zone)
        return (start + self._step).timestamp()

    def is_beyond(self, time: datetime, now: datetime) -> bool:
        """Whether a later reading was counted, perhaps before a restart, by the same clock."""
        return (
            not self._jumped_s
            and time.timestamp() <= self._read_s <= (now + CLOCK_SKEW).timestamp()
        )

    def take(self, reading: MeterReading) -> None:
        time_s, power_kw, counted_kwh = reading.time.timestamp(), reading.power_kw or 0.0, None
        if reading.import_kwh is not None and reading.export_kwh is not None:
            counted_kwh = reading.import_kwh, reading.export_kwh
        if self.state is None:
            first = Interval(time_s, self.end_of_step(time_s))
            self.resume(MeterState(first, time_s, power_kw, counted_kwh))
            return
        interval, booked_s, gap_s = self.state.interval, self.state.time_s, time_s - self._read_s
        jump_s = self._jump_within(gap_s)
        if gap_s <= 0 and not jump_s:
            return
        if jump_s:
            interval, booked_s = self._jumped(interval, booked_s, jump_s), booked_s + jump_s
        was_counted = counted_kwh and self._counters.kwh
        energy = self._counters.take(counted_kwh, (self._power_kw, power_kw), gap_s - jump_s)
        self._read_s, self._power_kw = time_s, power_kw
        if energy is None:
            power_kw, time_s = self.state.power_kw, booked_s
        else:
            longest_s = _MOST_INTERVALS * self._step.total_seconds()
            if not was_counted and gap_s - jump_s > max(LONGEST_GUESS_S, self._short_gap_s):
                longest_s, energy = 0.0, Energy(energy.kwh)  # Nothing is known of that time.
            if (unknown_s := time_s - booked_s - longest_s) > 0:
                interval, booked_s = self._jumped(interval, booked_s, unknown_s), time_s - longest_s
            interval = self._spread(interval, booked_s, time_s, energy)
        counters = self._counters
        self.state = MeterState(interval, time_s, power_kw, counters.kwh, counters.ahead_kwh)

    def _jump_within(self, gap_s: float) -> float:
        """How much of the gap between two stamps is a jump of the clock."""
        jump_s = self._jumped_s
        if 0 <= gap_s - jump_s < abs(gap_s) or abs(jump_s) < _OVERTAKEN_WITHIN_S:
            self._jumped_s = 0.0
        if 0 <= gap_s - jump_s < abs(gap_s):
            return jump_s
        if gap_s < -_OVERTAKEN_WITHIN_S:
            self._counters.allow_for_lost_time()
            return gap_s
        return 0.0

    def _jumped(self, interval: Interval, booked_s: float, jump_s: float) -> Interval:
        """Forwards the interval ends early. Backwards it comes along, as nobody has seen it yet."""
        time_s = booked_s + jump_s
        if interval.start_s <= time_s < interval.end_s:
            return interval
        end_s = self.end_of_step(time_s)
        if jump_s < 0:
            start_s = max(interval.start_s + jump_s, end_s - self._step.total_seconds())
            return interval._replace(start_s=start_s, end_s=end_s, lap=interval.lap + 1)
        if ended := ended_early(interval, booked_s):
            self.finished.append(ended)
        return Interval(time_s, end_s, interval.lap)

    def _spread(self, interval: Interval, from_s: float, to_s: float, energy: Energy) -> Interval:
        self.totals_kwh = [self.totals_kwh[0] + energy.kwh[0], self.totals_kwh[1] + energy.kwh[1]]
        gap_s = to_s - from_s
        guessed = energy.estimated or (gap_s > self._short_gap_s and to_s > interval.end_s)
        while True:
            start_s, end_s, lap, import_kwh, export_kwh, estimated = interval
            share = (min(end_s, to_s) - max(start_s, from_s)) / gap_s if gap_s else 1.0
            import_kwh += share * energy.kwh[0]
            export_kwh += share * energy.kwh[1]
            estimated = estimated or (guessed and share > 0)
            interval = Interval(start_s, end_s, lap, import_kwh, export_kwh, estimated)
            if to_s < end_s:
                return interval
            self.finished.append(interval)
            interval = Interval(end_s, self.end_of_step(end_s), lap)


def ended_early(interval: Interval, time_s: float) -> Interval | None:
    """None if there is nothing in it."""
    if time_s > interval.start_s or interval.import_kwh or interval.export_kwh:
        return interval._replace(end_s=min(max(time_s, interval.start_s + 1), interval.end_s))
    return None
