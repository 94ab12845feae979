"""When a machine that draws on a store should run, under an uncertain forecast.

A machine with a minimum load makes the worth of a stored kWh rise and fall with the level, so the
marginal values of `curves.py` cannot tell. This is dynamic programming on the whole value instead,
over the level, whether the machine runs, and for how many more steps it must stay as it is.
Trajectories are pulled towards their mean in the same way, but faster: a start that counts on
knowing the next hour's sun is a costly one.
"""

from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

import numpy as np

from solver.inputs import Floats

LEVELS = 33
IMPOSSIBLE = -1e12
"""The gain of a choice that cannot be made."""
_FORGETTING_PER_H = 0.6
_MOST_HELD_STEPS = 12
"""A longer minimum time is valued as this. Plans and dispatch keep the real one."""


class Choices(NamedTuple):
    """By step, trajectory, choice and level. The last trajectory is the expected one."""

    gain: Floats
    left_kwh: Floats


class Switching(NamedTuple):
    """What it takes to start and stop."""

    min_up_h: float
    min_down_h: float
    start_cost: Floats
    """By step, trajectory and level."""
    warming: tuple[Choices, Floats] | None
    """A whole step of warm-up, and the share of each step that a start in it takes for that."""
    early_stop_cost: float
    """For a minimum run that runs out of heat."""


@dataclass(frozen=True, eq=False)
class RunValues:
    """What the time after each step is worth: by step, steps still to be held, and level."""

    levels_kwh: Floats
    running: Floats
    standing: Floats
    step_h: float
    expected_on: Floats
    """Whether these values run the machine in each step of the expected trajectory."""

    def at(self, step: int, level_kwh: Floats | float, *, on: bool, held_h: float) -> Floats:
        """`held_h` is what remains of its minimum time when the step ends."""
        values = (self.running if on else self.standing)[step]
        held = min(_steps(held_h, self.step_h), len(values) - 1)
        return np.asarray(np.interp(level_kwh, self.levels_kwh, values[held]))


class Start(NamedTuple):
    """The machine and its store now."""

    level_kwh: float
    on: bool
    held_h: float


def value_runs(
    levels_kwh: Floats,
    hours: Floats,
    choices: tuple[Choices, Choices],
    switching: Switching,
    end_value: float,
    start: Start,
) -> RunValues:
    """`choices` are the loads at which it can run, and the one way to stand."""
    (run, stand), step_h = choices, hours.item(-1)
    steps, trajectories = run.gain.shape[:2]
    ups, downs = (min(max(_steps(h, step_h), 1), _MOST_HELD_STEPS) for h in switching[:2])
    values = np.empty((ups + downs, trajectories, len(levels_kwh)))
    values[:] = end_value * levels_kwh
    means = np.empty((steps, ups + downs, len(levels_kwh)))
    running, standing = _Lookup(run, levels_kwh), _Lookup(stand, levels_kwh)
    pull = np.repeat((1 - (1 - _FORGETTING_PER_H) ** hours)[:, None, None], trajectories, axis=1)
    pull[:, -1] = 1
    warming = switching.warming and (
        _Lookup(switching.warming[0], levels_kwh),
        switching.warming[1],
    )
    expected = []
    for step in reversed(range(steps)):
        mean = means[step] = values[:, :-1].sum(axis=1) / (trajectories - 1)
        values += pull[step] * (mean[:, None] - values)
        by_load, off = (
            running.worth(step, values[:ups]),
            standing.worth(step, values[ups:])[:, :, 0],
        )
        on = by_load.max(axis=2)
        starting = switching.start_cost[step]
        if warming:
            lost = on[-1] - warming[0].worth(step, values[ups - 1 : ups])[0, :, 0]
            starting = starting + warming[1][step] * lost.clip(0)
        expected.append((by_load[:, -1], off[:, -1], starting[-1]))
        values[0] = np.maximum(on[0], off[-1])
        values[1:ups] = np.maximum(on[:-1], off[-1] - switching.early_stop_cost)
        values[ups] = np.maximum(off[0], on[-1] - starting)
        values[ups + 1 :] = off[:-1]
    on_off = _walk(expected[::-1], choices, levels_kwh, hours, switching, start)
    means = (means - means[:, :1, :1]).astype(np.float32)
    return RunValues(levels_kwh, means[:, :ups], means[:, ups:], step_h, on_off)


class _Lookup:
    """Adds to each choice's gain the value of the level that it leads to."""

    def __init__(self, choices: Choices, levels_kwh: Floats) -> None:
        cells, trajectories = len(levels_kwh) - 1, choices.gain.shape[1]
        place = choices.left_kwh * (cells / (levels_kwh[-1] or 1.0))
        np.clip(place, 0, cells - 1e-4, out=place)
        below = place.astype(np.intp)
        place -= below
        below += (np.arange(trajectories) * len(levels_kwh))[:, None, None]
        self._gain, self._part, self._below = choices.gain, place, below

    def worth(self, step: int, values: Floats) -> Floats:
        flat, below = values.reshape(len(values), -1), self._below[step]
        worth: Floats = (flat[:, 1:] - flat[:, :-1]).take(below, axis=1)
        worth *= self._part[step]
        worth += flat.take(below, axis=1)
        worth += self._gain[step]
        return worth


def _walk(
    worths: list[tuple[Floats, Floats, Floats]],
    choices: tuple[Choices, Choices],
    levels_kwh: Floats,
    hours: Floats,
    switching: Switching,
    start: Start,
) -> Floats:
    """Each choice is made as for the next lower level, so that there is always heat for it."""
    (level_kwh, on, held_h), on_off, step_h = start, np.zeros(len(hours)), hours.item(-1)
    for step, (by_load, by_standing, starting) in enumerate(worths):
        cell = max(int(levels_kwh.searchsorted(level_kwh + 1e-9, "right")) - 1, 0)
        up_h = (held_h if on else switching.min_up_h) - hours.item(step)
        down_h = (switching.min_down_h if on else held_h) - hours.item(step)
        loads = by_load[min(_steps(up_h, step_h), len(by_load) - 1), :, cell]
        gain = loads.max() - by_standing[min(_steps(down_h, step_h), len(by_standing) - 1), cell]
        if held_h <= 1e-9:
            on = bool(gain > (0.0 if on else starting[cell]))
        chosen, choice = (choices[0], int(loads.argmax())) if on else (choices[1], 0)
        level_kwh += chosen.left_kwh.item(step, -1, choice, cell) - levels_kwh.item(cell)
        level_kwh, held_h = min(max(level_kwh, 0.0), levels_kwh.item(-1)), up_h if on else down_h
        on_off[step] = on
    return on_off


def _steps(hours: float, step_h: float) -> int:
    return max(ceil(hours / step_h - 1e-9), 0)
