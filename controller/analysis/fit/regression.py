"""Least squares that is judged on rows which it has not seen."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from solver.inputs import Floats

_FOLDS = 5
_OUTLIER = 6.0
"""In median errors."""


class Regression(NamedTuple):
    weights: Floats
    kept: np.ndarray
    """The rows that are not outliers."""
    held_out: Floats
    """For each of them, what a fit without its part of the log makes of it."""
    error: float


def regress(terms: Floats, target: Floats) -> Regression:
    """The log is cut into consecutive parts, and each is held out in turn."""

    def fitted(rows: np.ndarray) -> Floats:
        return np.asarray(np.linalg.lstsq(terms[rows], target[rows], rcond=None)[0])

    kept = np.arange(len(target))
    for _ in range(3 if len(target) >= 4 * _FOLDS else 0):
        off = np.abs(terms @ fitted(kept) - target)
        kept = np.flatnonzero(off <= _OUTLIER * np.median(off) + 0.01 * np.abs(target).mean())
    parts = np.array_split(kept, min(_FOLDS, len(kept)))
    held_out = np.concatenate([terms[part] @ fitted(np.setdiff1d(kept, part)) for part in parts])
    return Regression(fitted(kept), kept, held_out, rms(held_out - target[kept]))


def rms(errors: Floats) -> float:
    return float(np.sqrt(np.mean(errors**2)))


class Shown(NamedTuple):
    """For a chart, and for the errors: by the rows that were used."""

    x_title: str
    y_title: str
    x: Floats
    measured: Floats
    held_out: Floats
    described: Floats
    """By the scenario as it is."""


@dataclass(frozen=True, eq=False)
class Finding:
    name: str
    table: str
    keys: dict[str, object] = field(default_factory=dict)
    """For the scenario. Empty if the data cannot tell."""
    note: str = ""
    shown: Shown | None = None
    unit: str = "kW"

    @property
    def errors(self) -> tuple[float, float] | None:
        """Held out, and of the scenario as it is."""
        if self.shown is None:
            return None
        measured, held_out, described = self.shown[3:]
        return rms(held_out - measured), rms(described - measured)
