"""What the readings have shown of an ORC plant, in a few sums, and the correction that follows."""

from dataclasses import dataclass, replace
from math import exp
from statistics import median
from typing import Self

import numpy as np

from solver.assets import Orc
from solver.assets.orc.correction import Correction, terms

MOST = 0.6
"""No figure is corrected by more than this share upwards, or by its inverse downwards."""
_LEAST = 1 / (1 + MOST) - 1
_MEMORY_H = 150.0
"""Of hours that count, so that a dark month forgets nothing."""
_ENOUGH_H = 5.0
_MOST_SCATTER = 0.15
"""A share of the heat. With more than that left unexplained, the readings say nothing."""
_NOTICEABLE = 0.02
_DOUBT_H = np.array([0.05, 0.1, 0.1, 0.1, 0.1])
"""As that many hours of readings which say that the scenario is right, for each term."""
_LEAST_RISE = 0.3
"""Of the scenario's rise in heat from the lowest load to the highest. Less is a stuck meter."""
_KEPT_LEVELS, _ENOUGH_LEVELS = 7, 3


@dataclass(frozen=True)
class Sums:
    """For least squares: the weighted products of some terms and a target, and the weight."""

    products: tuple[float, ...] = ()
    hours: float = 0.0
    refused_hours: float = 0.0

    def added(self, row: list[float] | None, hours: float) -> "Sums":
        """`row` is the terms and then the target, or None for readings that cannot be true."""
        kept = exp(-hours / _MEMORY_H)
        if row is None:
            return replace(self, refused_hours=self.refused_hours * kept + hours)
        products = np.outer(row, row).ravel() * hours + kept * np.array(self.products or 0.0)
        return Sums(tuple(products.tolist()), self.hours * kept + hours, self.refused_hours * kept)

    def solved(self, doubt_h: np.ndarray) -> list[float] | None:
        """None for too few readings, or ones that no curve explains."""
        if self.hours < max(_ENOUGH_H, 2 * self.refused_hours):
            return None
        products = np.reshape(self.products, (len(doubt_h) + 1, -1))
        found = np.linalg.solve(products[:-1, :-1] + np.diag(doubt_h), products[:-1, -1])
        errors = np.append(found, -1.0)
        return (
            found.tolist() if errors @ products @ errors <= self.hours * _MOST_SCATTER**2 else None
        )


@dataclass(frozen=True)
class Evidence:
    """Its figures are against the scenario's, so it is dropped when `basis` no longer is that."""

    basis: str
    heat: Sums = Sums()
    sun: Sums = Sums()
    full_levels: tuple[float, ...] = ()
    """The last levels at which the tank was seen to be full, as shares of its capacity."""
    highest_level: float = 0.0
    sun_share: float = 1.0
    starved_at_s: float = 0.0
    """Without a tank: the ORC's share of the field's heat, and when it last ran short."""

    def with_heat(
        self, orc: Orc, net_kw: float, heat_kw: float, air_c: float, hours: float, sun_kw: float
    ) -> Self:
        """`sun_kw` is the part of the heat that rests on the field as described."""
        full_kw = orc.points[-1][1]
        more = (heat_kw - float(orc.heat_for(net_kw, air_c))) / full_kw
        row = [*terms(orc, net_kw, air_c).tolist(), -sun_kw / full_kw, more]
        believable = heat_kw > net_kw and abs(more) <= MOST + 0.3 * (row[2] + row[3] - row[4])
        return replace(self, heat=self.heat.added(row if believable else None, hours))

    @property
    def more_sun(self) -> float | None:
        """The share by which the field gives more, if that is known without the ORC's curve."""
        found = self.sun.solved(_DOUBT_H[:1])
        return found[0] if found else None

    def with_sun(self, expected: float, found: float, hours: float) -> Self:
        """Both are shares of the field's heat in full sun."""
        believable = abs(found - expected) <= MOST * expected + _MOST_SCATTER
        return replace(
            self, sun=self.sun.added([expected, found - expected] if believable else None, hours)
        )

    def with_full_level(self, share: float) -> Self:
        if not _LEAST <= share - 1 <= MOST:
            return self
        return replace(self, full_levels=(*self.full_levels, share)[-_KEPT_LEVELS:])

    def correction(self, orc: Orc) -> Correction:
        *of_heat, beside = self.heat.solved(_DOUBT_H) or [0.0]
        collector = beside + self.sun_share - 1 if (more := self.more_sun) is None else more
        tank = median(self.full_levels) - 1 if len(self.full_levels) >= _ENOUGH_LEVELS else 0.0
        found = Correction(*map(_bounded, of_heat))
        lowest_kw, highest_kw = found.heat_kw(orc, np.array([orc.min_kw, orc.max_kw]), 20.0)
        rise_kw = orc.points[-1][1] - orc.points[0][1]
        possible = highest_kw - lowest_kw >= _LEAST_RISE * rise_kw and highest_kw > orc.max_kw
        if not possible or (orc.min_kw and lowest_kw <= max(orc.min_kw, orc.points[0][1] / 3)):
            found = Correction()
        if not orc.min_kw:
            found = replace(found, low_load=max(found.low_load, 0.0))
        return replace(found, collector=_bounded(collector), tank=_bounded(tank))


def _bounded(share: float) -> float:
    return round(min(max(share, _LEAST), MOST), 2) if abs(share) >= _NOTICEABLE else 0.0
