"""Meter readings that count up, as opposed to the amount in each interval."""

import numpy as np

from controller.inputs.series.files import words
from controller.inputs.series.files.spans import usual_steps_s
from controller.inputs.series.series import Timeline
from controller.runtime.errors import InputError
from controller.runtime.series_keys import option
from solver.inputs import Floats

_LONGEST_BRIDGE_S = 3600
"""Across missing readings the amount is known but not its timing, which matters beyond this."""


def is_counter(name: str, values: Floats) -> bool:
    values = values[~np.isnan(values)]
    steps = np.diff(values)
    rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
    if not len(steps):
        return False
    high = rises > 0 and values[0] > 20 * np.median(steps[steps > 0]) and values[0] > 10
    if falls <= rises / 50 and (high or words.COUNTER.within(name) or (rises >= 100 and not falls)):
        return True
    stuck = not rises and not falls and values[0] > 1000
    if stuck or (rises >= 30 and falls <= rises / 30) or (high and falls == 1 and rises > 3):
        raise InputError(
            f"{name!r} hardly ever falls, so it may be a counter; set {option('counter', True)} "
            f"if it is, or {option('counter', False)} if each value is its own interval's"
        )
    return False


def counted_rates(times_s: Floats, readings: Floats) -> Timeline:
    """The rise an hour. What passed while a counter was reset or dropped out is a gap."""
    known = ~np.isnan(readings)
    times_s, readings = times_s[known], readings[known]
    if len(readings) < 2:
        raise InputError("a counter needs two or more readings; export a longer period")
    rises, distances_s = np.diff(readings), np.diff(times_s)
    # A meter that drops out reads low, often 0, and then jumps back to where it was.
    peaks = np.maximum.accumulate(readings)[:-1]
    back = (readings[:-1] < peaks) & (readings[1:] >= peaks) & (rises > peaks / 2)
    out = (readings[1:] == 0) & (peaks > 0) & back.any()
    missed = distances_s > np.maximum(1.5 * usual_steps_s(distances_s), _LONGEST_BRIDGE_S)
    rates = np.where((rises < 0) | back | out | missed, np.nan, rises / (distances_s / 3600))
    return Timeline(times_s, rates)
