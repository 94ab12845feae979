"""A long period as a few representative days."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from solver.inputs import Inputs
from solver.market.formula import Formula
from solver.site.peak import MONTH

_ROUNDS = 30


@dataclass(frozen=True, eq=False)
class Period:
    inputs: Sequence[Inputs]
    """One for each site."""
    times: float
    """How often it occurs in a year."""
    months: frozenset[float] = frozenset()
    """Where peaks are charged: the months with days that it stands for, beside its own."""
    formula: Formula | None = None
    """Of the community's scheme, if it has one."""


def representative(inputs: Sequence[Inputs], days: int) -> list[Period]:
    """Real days that stand for groups of like ones (k-medoids). With 0 days, the whole period.

    The days of the highest heat demand are added, since they decide the boilers. Under a peak
    charge, so is each month's day of the highest demand.
    """
    hours = inputs[0].hours
    per_day = round(24 / hours.item(-1))
    count, yearly = len(hours) // per_day, 8760 / float(hours.sum())
    if not 0 < days < count:
        return [Period(inputs, yearly)]
    shaping = (v for each in inputs for key, v in each.series.items() if key != MONTH)
    series = {values.tobytes(): values for values in shaping}
    scaled = [
        (values - values.mean()) / values.std() for values in series.values() if values.std() > 1e-9
    ]
    shapes = np.hstack(
        [values[: count * per_day].reshape(count, -1) for values in scaled or [hours]]
    )
    squares = (shapes**2).sum(axis=1)
    distances = np.sqrt(np.maximum(squares[:, None] + squares - 2 * shapes @ shapes.T, 0))
    chosen = _medoids(distances, days)
    weights = dict(
        zip(
            chosen,
            np.bincount(distances[:, chosen].argmin(axis=1), minlength=len(chosen)).tolist(),
            strict=True,
        )
    )
    heats = [
        each.heat_demand_kw[: count * per_day] for each in inputs if each.heat_demand_kw is not None
    ]
    extremes = {int(kw.argmax()) // per_day for kw in heats if kw.max() > kw.min()}
    months = defaultdict[int, set[float]](set)
    if charged := [each.part(0, count * per_day) for each in inputs if MONTH in each.own]:
        extremes |= {step // per_day for each in charged for step in _monthly_peaks(each)}
        for day, nearest in enumerate(distances[:, chosen].argmin(axis=1)):
            if day not in extremes:
                months[chosen[nearest]].add(
                    charged[0].own[MONTH].item(day * per_day + per_day // 2)
                )
    for day in sorted(extremes - {*chosen}):
        weights[chosen[distances[day, chosen].argmin()]] -= 1
        weights[day] = 1
    return [
        Period(
            [each.part(day * per_day, (day + 1) * per_day) for each in inputs],
            weight * 365 / count,
            frozenset(months[day]),
        )
        for day, weight in weights.items()
        if weight > 0
    ]


def _monthly_peaks(inputs: Inputs) -> list[int]:
    """The step in each month with the most demand beyond the PV."""
    months, net_kw = inputs.own[MONTH], inputs.demand_kw - inputs.pv_available_kw
    return [int(np.where(months == month, net_kw, -np.inf).argmax()) for month in np.unique(months)]


def _medoids(distances: np.ndarray, count: int) -> list[int]:
    """Each new one is the day that helps most; then each moves to the middle of its group."""
    chosen, nearest = list[int](), np.full(len(distances), np.inf)
    for _ in range(count):
        chosen.append(int(np.minimum(distances, nearest).sum(axis=1).argmin()))
        nearest = np.minimum(nearest, distances[chosen[-1]])
    for _ in range(_ROUNDS):
        chosen = sorted(set(chosen))
        group = distances[:, chosen].argmin(axis=1)
        groups = [np.flatnonzero(group == index) for index in np.unique(group)]
        chosen = [int(days[distances[np.ix_(days, days)].sum(axis=1).argmin()]) for days in groups]
    return chosen
