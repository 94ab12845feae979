"""What the meter has shown of the month's peak, and which peak is not worth defending."""

from datetime import datetime

from controller.devices.device import Usage
from controller.devices.meters import MonthlyPeaks
from controller.inputs.series.months import month_around
from controller.loop.telemetry.step_meter import StepMeter
from controller.loop.timing import Timing
from solver.site.peak import GridState

_OF_LAST_MONTH = 0.7
"""A month is taken to reach this share of the last one's peak. Below 1, so that peaks can fall."""
_FADES_OVER_S = 10 * 86_400.0
"""Towards a month's end, ever less time is left in which to reach that."""


def grid_state(
    usage: Usage, meter: StepMeter, floor_kw: float, timing: Timing, now: datetime
) -> GridState:
    assert isinstance(usage, MonthlyPeaks)
    now_s, step_h = now.timestamp(), timing.step.total_seconds() / 3600
    for ended in meter.finished:
        month = f"{datetime.fromtimestamp(ended.start_s, timing.zone):%Y-%m}"
        hours = max((ended.end_s - ended.start_s) / 3600, step_h)
        usage = usage.after(ended.import_kwh / hours, month)
    first, end = month_around(now_s, timing.zone)
    before, _ = month_around(first.timestamp() - 1, timing.zone)
    last_kw, so_far_kw = (usage.peaks_kw.get(f"{each:%Y-%m}", 0.0) for each in (before, first))
    likely_kw = _OF_LAST_MONTH * last_kw * min((end.timestamp() - now_s) / _FADES_OVER_S, 1.0)
    import_kwh, metered_s = _step_so_far(meter, now_s)
    return GridState(
        peak_kw=max(so_far_kw, likely_kw, floor_kw),
        later_peak_kw=max(_OF_LAST_MONTH * so_far_kw, floor_kw),
        step_import_kwh=import_kwh,
        step_metered_h=metered_s / 3600,
    )


def _step_so_far(meter: StepMeter, now_s: float) -> tuple[float, float]:
    """The import in kWh, and the seconds that it took. The last power is taken to have gone on."""
    if meter.state is None:
        return 0.0, 0.0
    interval, read_s = meter.state.interval, meter.state.time_s
    start_s, import_kwh = interval.start_s, interval.import_kwh
    if now_s >= interval.end_s:
        start_s, read_s, import_kwh = interval.end_s, interval.end_s, 0.0
    if not start_s <= now_s < meter.end_of_step(start_s):
        return 0.0, 0.0
    unread_kwh = max(meter.state.power_kw, 0.0) * max(now_s - read_s, 0.0) / 3600
    return import_kwh + unread_kwh, now_s - start_s
