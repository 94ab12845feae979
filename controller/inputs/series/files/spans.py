"""From stamped values to a timeline of rates, with a gap wherever rows are missing."""

from datetime import timedelta

import numpy as np

from controller.inputs.series.files.instants import Instants
from controller.inputs.series.series import Timeline
from controller.runtime.errors import InputError
from controller.runtime.series_keys import option
from solver.inputs import Floats

_JITTER = 1.5
"""A row may come this many steps after the last before one counts as missing."""


def usual_steps_s(distances_s: Floats) -> Floats:
    """The file's resolution at each distance between rows. It may change along the file.

    A distance that repeats is a resolution. One that does not is a hole.
    """
    starts = np.flatnonzero(np.diff(distances_s, prepend=-1))
    counts = np.diff(starts, append=len(distances_s))
    steady = counts >= 3
    steady[[0, -1]] |= counts[[0, -1]] >= 2
    if 2 * counts[steady].sum() < len(distances_s):
        return np.full(len(distances_s), np.sort(distances_s)[(len(distances_s) - 1) // 2])
    latest = np.where(steady.repeat(counts), np.arange(len(distances_s)), starts[steady][0])
    return distances_s[np.maximum.accumulate(latest)]


def spanned(
    instants: Instants, values: Floats, step: timedelta | None, *, amounts: bool
) -> Timeline:
    """Amounts are divided by the hours that they took, so that any resampling keeps them."""
    if instants.at_end:  # The mirror image of stamps at the start.
        starts_s, values = -instants.times_s[::-1], values[::-1]
    else:
        starts_s = instants.times_s
    lengths_s = _lengths_s(instants, np.diff(starts_s), step)
    if amounts:
        values = values / (lengths_s / 3600)
    ends_s = starts_s + lengths_s
    holes = np.flatnonzero(ends_s[:-1] < starts_s[1:])
    edges_s = np.append(np.insert(starts_s, holes + 1, ends_s[holes]), ends_s[-1])
    values = np.insert(values, holes + 1, np.nan)
    return Timeline(-edges_s[::-1], values[::-1]) if instants.at_end else Timeline(edges_s, values)


def _lengths_s(instants: Instants, distances_s: Floats, step: timedelta | None) -> Floats:
    room_s, stated_s = np.append(distances_s, np.inf), instants.lengths_s
    if step:
        lengths_s = np.full(len(room_s), step.total_seconds())
    elif len(distances_s):
        usual_s = usual_steps_s(distances_s)
        lengths_s = np.where(distances_s <= _JITTER * usual_s, distances_s, usual_s)
        lengths_s = np.append(lengths_s, usual_s[-1])
    elif stated_s[0] > 0:
        lengths_s = stated_s
    else:
        raise InputError(f"has one row, of unknown length; add rows or set {option('step', '1h')}")
    # Some ends name the last second or minute that is still inside.
    stated_s = stated_s + (stated_s % 300 == 299) + 60 * (stated_s % 900 == 840)
    # Stated ends are by the wall clock, and around a clock change often plainly wrong.
    joined = np.append(np.diff(instants.walls_s) == stated_s[:-1], False) & (stated_s > 0)
    lengths_s = np.where(joined, room_s, np.where(stated_s > 0, stated_s, lengths_s))
    return np.asarray(np.minimum(lengths_s, room_s))


def interval_ends_s(instants: Instants) -> Floats:
    return instants.times_s + _lengths_s(instants, np.diff(instants.times_s), None)


def without_guessed_end(prices: Timeline, instants: Instants, step: timedelta | None) -> Timeline:
    """Where rows come only with a change, nothing says that the last holds for a whole `step`."""
    distances_s = np.diff(instants.times_s)
    if not step or instants.at_end or instants.lengths_s[-1] > 0:
        return prices
    if distances_s.min(initial=np.inf) > step.total_seconds() / 2:
        return prices
    period_s = max(60, np.gcd.reduce(np.append(distances_s, 3600).astype(int)))
    end_s = min(instants.times_s[-1] + period_s, prices.edges_s[-1])
    return Timeline(np.append(prices.edges_s[:-1], end_s), prices.values)


def added(first: Timeline, second: Timeline, *, may_take_turns: bool) -> Timeline:
    """A gap in either is a gap, unless they take turns, as a day and a night register do."""
    edges_s = np.union1d(first.edges_s, second.edges_s)
    both = np.array([first.means(edges_s), second.means(edges_s)])
    if not (may_take_turns and _take_turns(both)):
        return Timeline(edges_s, both.sum(axis=0))
    return Timeline(edges_s, np.where(np.isnan(both).all(axis=0), np.nan, np.nansum(both, axis=0)))


def _take_turns(series: Floats) -> bool:
    """Whether hardly ever more than one of them, a row each, has something to show."""
    active = np.nan_to_num(series) != 0
    fewest = active.sum(axis=1).min()
    return bool((active.sum(axis=0) > 1).sum() <= fewest / 5)


def published(prices: Timeline) -> Timeline:
    """Up to the last known value: prices that are still to come are no gap."""
    count = np.flatnonzero(~np.isnan(prices.values))[-1] + 1
    return Timeline(prices.edges_s[: count + 1], prices.values[:count])
