"""Quantities that are constant over stretches of time. Times are seconds since 1970."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from math import inf, isnan
from zoneinfo import ZoneInfo

import numpy as np

from solver.inputs import Floats

DAY_S = 86_400
_FIRST_MONDAY_S = 4 * DAY_S


class Series(ABC):
    @abstractmethod
    def means(self, edges_s: Floats) -> Floats:
        """The mean between each edge and the next. NaN where any of that time is not known."""

    @property
    def span_s(self) -> tuple[float, float]:
        """From the first known instant to the last."""
        return -inf, inf

    @property
    def parts(self) -> tuple["Series", ...]:
        """The series that it is worked out from each time. Feeds among them are kept fresh."""
        return ()

    @property
    def leaves(self) -> tuple["Series", ...]:
        """Its parts that have no parts, however deep they lie; or else itself."""
        return tuple(leaf for part in self.parts for leaf in part.leaves) or (self,)

    def with_leaves(self, change: Callable[["Series"], "Series"]) -> "Series":
        return change(self)

    @property
    def bounds(self) -> tuple[float, float]:
        """No value is below the first, or above the second."""
        return -inf, inf

    @property
    def foreknown(self) -> "Series":
        """The share of it that the scenario itself gives for all time, such as a tariff's fees."""
        return Constant(0.0)


@dataclass(frozen=True)
class Constant(Series):
    value: float

    @property
    def bounds(self) -> tuple[float, float]:
        return (-inf, inf) if isnan(self.value) else (self.value, self.value)

    @property
    def foreknown(self) -> Series:
        return self

    def means(self, edges_s: Floats) -> Floats:
        return np.full(len(edges_s) - 1, self.value)


@dataclass(frozen=True, eq=False)
class Timeline(Series):
    """A value between each pair of edges. NaN is a gap."""

    edges_s: Floats
    values: Floats
    """One between each edge and the next. NaN in a gap."""

    @classmethod
    def regular(cls, start_s: float, step_s: float, values: Floats) -> "Timeline":
        return cls(start_s + step_s * np.arange(len(values) + 1), values)

    @property
    def span_s(self) -> tuple[float, float]:
        return float(self.edges_s[0]), float(self.edges_s[-1])

    @property
    def bounds(self) -> tuple[float, float]:
        return float(np.nanmin(self.values)), float(np.nanmax(self.values))

    @cached_property
    def _padded(self) -> tuple[Floats, Floats, Floats]:
        """The values with a gap at each end, the count of gaps so far, and the integral so far."""
        values = np.concatenate(([np.nan], self.values, [np.nan]))
        areas = np.nan_to_num(self.values) * np.diff(self.edges_s)
        gaps = np.concatenate(([0.0], np.cumsum(np.isnan(values))))
        return values, gaps, np.concatenate(([0.0], np.cumsum(areas)))

    def means(self, edges_s: Floats) -> Floats:
        first = self.edges_s.searchsorted(edges_s[:-1], side="right")
        last = self.edges_s.searchsorted(edges_s[1:], side="left")
        if len(self.values) and (first >= last).all():  # The usual case, which keeps no tables.
            means = np.take(self.values, first - 1, mode="clip").astype(float, copy=False)
            means[(first == 0) | (first == len(self.edges_s))] = np.nan
            return means
        values, gaps, integral = self._padded
        means = np.diff(np.interp(edges_s, self.edges_s, integral)) / np.diff(edges_s)
        means[gaps[last + 1] > gaps[first]] = np.nan
        return np.where(first >= last, values[first], means)

    def scaled(self, scale: float, offset: float = 0.0) -> "Timeline":
        return Timeline(self.edges_s, self.values * scale + offset)

    def overlaid(self, newer: "Timeline", since_s: float) -> "Timeline":
        """This timeline from `since_s` on, with `newer` in its place wherever that is known."""
        edges = np.union1d(self.edges_s, newer.edges_s)
        edges = edges[min(max(int(edges.searchsorted(since_s)) - 1, 0), len(edges) - 2) :]
        values = newer.means(edges)
        return Timeline(edges, np.where(np.isnan(values), self.means(edges), values))


@dataclass(frozen=True, eq=False)
class EnsembleSeries(Series):
    """A forecast with several members. Where one series is wanted, it is their mean."""

    members: tuple[Timeline, ...]

    @property
    def span_s(self) -> tuple[float, float]:
        return self.members[0].span_s

    @property
    def bounds(self) -> tuple[float, float]:
        return float(np.nanmin(self.values)), float(np.nanmax(self.values))

    @property
    def values(self) -> Floats:
        return self.means(self.members[0].edges_s)

    def means(self, edges_s: Floats) -> Floats:
        return np.asarray(np.mean([member.means(edges_s) for member in self.members], axis=0))


@dataclass(frozen=True, eq=False)
class Repeating(Series):
    """One value a step, over and over.

    With a `first_s` the list begins there. Without, it follows the wall clock from a Monday at
    midnight, so that 24 hourly values are a daily pattern and 168 a weekly one.
    """

    values: Floats
    step_s: float
    zone: ZoneInfo
    first_s: float | None = None

    @property
    def bounds(self) -> tuple[float, float]:
        return float(self.values.min()), float(self.values.max())

    @property
    def foreknown(self) -> Series:
        return self

    def means(self, edges_s: Floats) -> Floats:
        starts, lengths = edges_s[:-1], np.diff(edges_s)
        if self.first_s is None:
            starts = starts + utc_offsets_s(starts, self.zone) - _FIRST_MONDAY_S
        else:
            starts = starts - self.first_s
        starts = starts % (self.step_s * len(self.values))
        first = starts // self.step_s
        last = np.ceil((starts + lengths) / self.step_s) - 1
        means = (self._integral(starts + lengths) - self._integral(starts)) / lengths
        return np.where(first >= last, self.values[first.astype(int)], means)

    def _integral(self, seconds: Floats) -> Floats:
        totals = np.concatenate(([0.0], np.cumsum(self.values))) * self.step_s
        rounds, rest = np.divmod(seconds / self.step_s, len(self.values))
        return np.asarray(rounds * totals[-1] + np.interp(rest, np.arange(len(totals)), totals))


@dataclass(frozen=True)
class Sum(Series):
    """Known where all of its terms are."""

    terms: tuple[Series, ...]
    scale: float = 1.0

    @property
    def parts(self) -> tuple[Series, ...]:
        return self.terms

    @property
    def span_s(self) -> tuple[float, float]:
        firsts, lasts = zip(*(term.span_s for term in self.terms), strict=True)
        return max(firsts), min(lasts)

    @property
    def bounds(self) -> tuple[float, float]:
        ends = zip(*(term.bounds for term in self.terms), strict=True)
        lowest, highest = sorted(self.scale * sum(end) if self.scale else 0.0 for end in ends)
        return lowest, highest

    @property
    def foreknown(self) -> Series:
        return Sum(tuple(term.foreknown for term in self.terms), self.scale)

    def with_leaves(self, change: Callable[[Series], Series]) -> Series:
        changed = Sum(tuple(term.with_leaves(change) for term in self.terms), self.scale)
        return self if changed == self else changed

    def means(self, edges_s: Floats) -> Floats:
        return np.asarray(self.scale * sum(term.means(edges_s) for term in self.terms))


def utc_offsets_s(times_s: Floats, zone: ZoneInfo) -> Floats:
    """How far the wall clock is ahead of UTC at each of some ascending times."""
    first, last = (datetime.fromtimestamp(times_s[end], zone).utcoffset() for end in (0, -1))
    if first == last and times_s[-1] - times_s[0] < 20 * DAY_S:
        return np.full(len(times_s), first.total_seconds() if first else 0.0)
    half = len(times_s) // 2
    return np.concatenate(
        (utc_offsets_s(times_s[:half], zone), utc_offsets_s(times_s[half:], zone))
    )
