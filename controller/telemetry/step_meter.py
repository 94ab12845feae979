"""A meter's energy in each step, for settlement."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from controller.devices.readings import MeterReading
from controller.horizon import step_start
from controller.telemetry.counter import EnergyCounter

_SHORT_GAP_S = 300.0
_LONGEST_GAP_S = 31 * 86_400.0


class StepEnergy(NamedTuple):
    start_s: float
    import_kwh: float = 0.0
    export_kwh: float = 0.0
    estimated: bool = False
    whole: bool = True


@dataclass(frozen=True)
class MeterState:
    """The part that outlives a restart."""

    step: StepEnergy
    time_s: float
    power_kw: float
    counters_kwh: tuple[float, float] | None


class StepMeter:
    """It goes by the counters where there are any, and by the power otherwise.

    A step that the readings do not cover is left out. One whose energy had to be spread over a long
    gap is marked as estimated.
    """

    def __init__(
        self, step: timedelta, zone: ZoneInfo, every: timedelta, range_kw: tuple[float, float]
    ):
        self.state: MeterState | None = None
        self.finished: list[StepEnergy] = []
        self.totals_kwh = [0.0, 0.0]
        self._step, self._zone = step, zone
        self._short_gap_s = max(_SHORT_GAP_S, 2 * every.total_seconds())
        self._counters = EnergyCounter(range_kw[1]), EnergyCounter(-range_kw[0])

    def resume(self, state: MeterState) -> None:
        self.state = state
        self._count(datetime.fromtimestamp(state.time_s, self._zone), state.counters_kwh)

    def take(self, reading: MeterReading) -> None:
        before = self.state
        time_s = reading.time.timestamp()
        power_kw = reading.power_kw or 0.0
        counters_kwh = None
        if reading.import_kwh is not None and reading.export_kwh is not None:
            counters_kwh = reading.import_kwh, reading.export_kwh
        risen_kwh = self._count(reading.time, counters_kwh)
        gap_s = time_s - before.time_s if before else 0.0
        counted = bool(before and before.counters_kwh and counters_kwh)
        if before and 0 < gap_s <= (_LONGEST_GAP_S if counted else self._short_gap_s):
            mean_kwh = (before.power_kw + power_kw) / 2 * gap_s / 3600
            moved_kwh = risen_kwh if counted else [max(mean_kwh, 0.0), max(-mean_kwh, 0.0)]
            self.totals_kwh = [
                total + kwh for total, kwh in zip(self.totals_kwh, moved_kwh, strict=True)
            ]
            step = self._spread(before, time_s, moved_kwh)
        else:
            start_s = step_start(reading.time, self._step, self._zone).timestamp()
            step = StepEnergy(start_s, whole=start_s == time_s)
        self.state = MeterState(step, time_s, power_kw, counters_kwh)

    def _count(self, time: datetime, counters_kwh: tuple[float, float] | None) -> list[float]:
        risen_kwh = []
        for counter, kwh in zip(self._counters, counters_kwh or (), strict=False):
            before_kwh = counter.total_kwh
            counter.take(time, kwh)
            risen_kwh.append(counter.total_kwh - before_kwh)
        return risen_kwh

    def _spread(self, before: MeterState, time_s: float, moved_kwh: list[float]) -> StepEnergy:
        step = before.step
        step_s = self._step.total_seconds()
        gap_s = time_s - before.time_s
        guessed = gap_s > self._short_gap_s and time_s > step.start_s + step_s
        while True:
            end_s = step.start_s + step_s
            share = (min(end_s, time_s) - max(step.start_s, before.time_s)) / gap_s
            step = step._replace(
                import_kwh=step.import_kwh + share * moved_kwh[0],
                export_kwh=step.export_kwh + share * moved_kwh[1],
                estimated=step.estimated or (guessed and share > 0),
            )
            if time_s < end_s:
                return step
            self.finished += [step] if step.whole else []
            step = StepEnergy(end_s)
