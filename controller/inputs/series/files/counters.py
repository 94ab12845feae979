"""Meter readings that count up, as opposed to the amount in each interval."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from controller.inputs.series.files import words
from controller.inputs.series.files.spans import usual_steps_s
from controller.inputs.series.series import Timeline
from controller.runtime.errors import InputError
from controller.runtime.series_keys import option
from solver.inputs import Floats

_LONGEST_BRIDGE_S = 3600
"""Across missing readings the amount is known but not its timing, which matters beyond this."""
_LONGEST_DIP = 5000
_LONGEST_SPIKE = 12
"""Both in readings."""


def is_counter(name: str, values: Floats) -> bool:
    """For amounts, such as kWh. Raises `InputError` if the values leave it open."""
    values = values[~np.isnan(values)]
    steps = np.diff(values)
    rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
    if not len(steps):
        return False
    high = rises > 0 and values[0] > 20 * np.median(steps[steps > 0]) and values[0] > 10
    named = words.COUNTER.within(name)
    if falls <= rises / 50 and (high or named or (rises >= 100 and not falls)):
        return True
    dipping = falls <= rises / 3 and _height(values) > 100
    if named and dipping:
        return True
    stuck = not rises and not falls and values[0] > 1000
    restarts = 1 < falls <= rises / 5 and (values[1:] <= values[:-1] / 10)[steps < 0].all()
    seldom = (rises >= 30 and falls <= rises / 30) or (high and falls == 1 and rises > 3)
    if stuck or restarts or seldom or dipping:
        raise _doubt(name, option("counter", True))
    return False


def is_counter_and_no_power(name: str, values: Floats, *, stated: bool) -> bool:
    """For values that would be taken as power, because the file says so or says nothing."""
    values = values[~np.isnan(values)]
    steps = np.diff(values)
    rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
    height = _height(values)
    climbs = falls <= rises / 30 or (falls <= rises / 3 and height > 100)
    named = words.COUNTER.within(name) and len(steps) > 0
    if named and climbs and not stated:
        return True
    high = rises > 2 and height > 1000
    if climbs and (high or rises >= (100 if stated else 30) or (named and rises > 2)):
        unit = f" and {option('unit', 'kWh')}" if stated else ""
        raise _doubt(name, option("counter", True) + unit)
    return False


def _height(values: Floats) -> float:
    """How many usual rises the usual value is."""
    steps = np.diff(values)
    return float(np.median(values) / np.median(steps[steps > 0])) if (steps > 0).any() else 0.0


def _doubt(name: str, cure: str) -> InputError:
    return InputError(
        f"{name!r} hardly ever falls, so it may be a counter; set {cure} "
        f"if it is, or {option('counter', False)} if each value is its own interval's"
    )


def side_of_amounts(readings: Floats, amounts: Floats) -> Literal["start", "end"] | None:
    """Which end of an amount's interval a reading in the same row belongs to, if they agree."""
    rises = np.diff(readings)

    def agree(values: Floats) -> bool:
        moved = (rises > 0) & ~np.isnan(values)
        close = np.isclose(rises[moved], values[moved], rtol=0.02)
        return bool(close.sum() >= max(3, 0.9 * moved.sum()))

    start, end = agree(amounts[:-1]), agree(amounts[1:])
    if start == end or (rises < 0).sum() > len(rises) / 10:
        return None
    return "end" if end else "start"


def counted_rates(times_s: Floats, readings: Floats) -> Timeline:
    """The rise an hour. What passed while a counter was reset or long away is a gap."""
    known = ~np.isnan(readings)
    times_s, readings = times_s[known], readings[known]
    if len(readings) < 2:
        raise InputError("a counter needs two or more readings; export a longer period")
    longest_s = np.maximum(1.5 * usual_steps_s(np.diff(times_s)), _LONGEST_BRIDGE_S)
    sound = np.flatnonzero(~_false_readings(readings))
    times_s, readings = times_s[sound], readings[sound]
    rises, distances_s = np.diff(readings), np.diff(times_s)
    # A meter that starts late, or is away for very long, reads 0 and then jumps to its count.
    usual = np.median(rises[rises > 0]) if (rises > 0).any() else 0.0
    back = (readings[:-1] == 0) & (rises > 1000 * usual)
    out = (readings[1:] == 0) & back.any()
    missed = distances_s > longest_s[sound[:-1]]
    rates = np.where((rises < 0) | back | out | missed, np.nan, rises / (distances_s / 3600))
    return Timeline(times_s, rates)


def _false_readings(readings: Floats) -> NDArray[np.bool_]:
    """Dips that end in a jump back up, and spikes. A reset is neither: it counts on from there."""
    false = np.zeros(len(readings), dtype=bool)
    for low in map(int, np.flatnonzero(np.diff(readings) < 0) + 1):
        if false[low] or false[low - 1]:
            continue
        depth = readings[low - 1] - readings[low]
        back = low + (readings[low : low + _LONGEST_DIP] >= readings[low - 1]).argmax()
        if back > low and readings[back] - readings[back - 1] >= depth / 2:
            false[low:back] = True
            continue
        since = max(low - 1 - _LONGEST_SPIKE, 0)
        for before in since + np.flatnonzero(readings[since:low] <= readings[low])[-1:]:
            if readings[before] > 0 and readings[before + 1] - readings[before] >= depth:
                false[before + 1 : low] = True
    return false
