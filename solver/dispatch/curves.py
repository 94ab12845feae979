"""What one more kWh in a store is worth, for each step and level, under an uncertain forecast.

This is dynamic programming on the marginal value. In a step, a site puts more into its store the
more a stored kWh is worth, along a merit order of a few segments. One step back, a kWh is worth the
price at which the segment that is taken agrees with the value of the level that it leads to.

Each trajectory of the ensemble has a value of its own, which is pulled towards the mean of all at
each step. Without that pull the site would be valued as if it knew which trajectory it is on.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from solver.inputs import Floats

CELLS = 48
_FORGETTING_PER_H = 0.3


class Conversion(NamedTuple):
    """What it takes to move electricity into a store, and out again."""

    inward: float
    outward: float
    """Efficiencies."""
    wear_per_kwh: float = 0.0


class Taper(NamedTuple):
    """Near full, a store takes in at most this share of its room in each step."""

    full_kwh: float
    share: Floats


@dataclass(frozen=True, eq=False)
class ValueCurves:
    levels_kwh: Floats
    """The edges of equal cells, from the store's lowest level to its highest."""
    per_kwh: Floats
    """For the end of each step (rows), the value of a kWh in each cell (columns)."""

    def at(self, step: int | NDArray[np.intp], level_kwh: Floats | float) -> Floats:
        cell = self.levels_kwh[1:-1].searchsorted(level_kwh)
        return np.asarray(self.per_kwh[step, cell], dtype=float)


@dataclass(frozen=True, eq=False)
class MeritOrder:
    """Both are indexed by step, trajectory and segment."""

    stored_kwh: Floats
    per_kwh: Floats
    """One more than the segments: each is taken while a stored kWh is worth between two."""


def work_backwards(
    merit_order: MeritOrder,
    hours: Floats,
    band_kwh: tuple[float, float],
    end_value: float,
    retention: Floats | None = None,
    taper: Taper | None = None,
) -> ValueCurves:
    """Stochastic dynamic programming on the marginal value, from the last step to the first."""
    (floor, ceiling), (steps, trajectories, _) = band_kwh, merit_order.stored_kwh.shape
    cells = np.clip(merit_order.stored_kwh * (CELLS / max(ceiling - floor, 1e-9)), -CELLS, CELLS)
    whole = np.floor(cells)
    shift = whole.astype(np.intp) + CELLS
    part = (cells - whole).astype(np.float32)
    shares = np.stack((1 - part, part), axis=2)
    prices = merit_order.per_kwh.astype(np.float32)
    least, most = prices[:, :, :-1, None], prices[:, :, 1:, None]
    overlap = prices[:, :, 1:-1].sum(axis=2, keepdims=True)

    # Below the floor a kWh is worth anything, and above the ceiling nothing.
    padded = np.empty((trajectories + 1, 3 * CELLS + 1), dtype=np.float32)
    padded[:, :CELLS], padded[:, 2 * CELLS :] = np.inf, -np.inf
    values = padded[:, CELLS : 2 * CELLS]  # Each trajectory's, and then their mean.
    shifted = sliding_window_view(padded, CELLS + 1, axis=1)
    values[:] = end_value
    per_kwh = np.full((steps, CELLS), end_value, np.float32)
    trajectory = np.arange(trajectories)[:, None]
    step_h = hours.tolist()
    for step in range(steps - 1, 0, -1):
        reached = shifted[trajectory, shift[step]]
        np.minimum(np.maximum(reached, least[step], out=reached), most[step], out=reached)
        sums = shares[step] @ reached
        before = sums[:, 0, :-1] + sums[:, 1, 1:] - overlap[step]
        if taper:
            before = _tapered(before, values[:-1], merit_order, band_kwh, taper, step)
        if retention is not None and retention[step] < 1:
            before = before @ _leaking(float(retention[step]))
        np.matmul(_pulling(step_h[step], trajectories), before, out=values)
        per_kwh[step - 1] = values[-1]
    return ValueCurves(np.linspace(floor, ceiling, CELLS + 1), per_kwh)


def _tapered(
    before: Floats,
    after: Floats,
    merit_order: MeritOrder,
    band_kwh: tuple[float, float],
    taper: Taper,
    step: int,
) -> Floats:
    """Where the taper holds charging back, one more kWh partly stays, and partly saves charging."""
    (floor, ceiling), share = band_kwh, taper.share.item(step)
    width_kwh = max(ceiling - floor, 1e-9) / CELLS
    levels_kwh = floor + (np.arange(CELLS) + 0.5) * width_kwh
    most_kwh = (taper.full_kwh - levels_kwh) * share
    cell = ((levels_kwh + most_kwh - floor) / width_kwh).astype(np.intp)
    worth = after[:, cell.clip(0, CELLS - 1)]
    segment = (merit_order.stored_kwh[step][:, :, None] <= most_kwh).sum(axis=1)
    price = np.take_along_axis(merit_order.per_kwh[step], segment, axis=1)
    return np.where((worth > price) & (cell < CELLS), worth + share * (price - worth), before)


@lru_cache(maxsize=16)
def _pulling(hours: float, trajectories: int) -> Floats:
    """Pulls each trajectory's values towards the mean of all, and adds that mean as a last row."""
    pull = np.append(np.full(trajectories, 1 - (1 - _FORGETTING_PER_H) ** hours), 1.0)[:, None]
    own = np.eye(trajectories + 1, trajectories)
    return np.asarray((1 - pull) * own + pull / trajectories, dtype=np.float32)


@lru_cache(maxsize=64)
def _leaking(retention: float) -> Floats:
    """How much of each cell (columns) is in each cell (rows) after a step's losses."""
    edges = np.arange(CELLS + 1.0)
    below = np.clip(edges * retention - edges[:-1, None], 0, 1)
    return np.asarray(np.diff(below, axis=1), dtype=np.float32)
