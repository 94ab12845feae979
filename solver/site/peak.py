"""A charge on each month's highest step of import."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from solver.inputs import Floats, Inputs
from solver.milp.expression import Expression, Variable
from solver.milp.program import Program
from solver.state import UnitState

MONTH = "month"
"""The key of a series that is the same within each month. Without it, a plan is one month."""


@dataclass(frozen=True)
class GridState(UnitState, kind="grid"):
    peak_kw: float = 0.0
    """The peak that this month pays for in any case."""
    peak_month: float | None = None
    """That month, if it may be over when the plan begins."""
    later_peak_kw: float = 0.0
    """The peak that later months pay for in any case."""
    step_import_kwh: float = 0.0
    step_metered_h: float = 0.0
    """What the meter has counted of the present step, and over how long."""

    def allowed_kw(self, peak_kw: float, hours: float) -> float:
        """The import over the step's remaining `hours` that brings its mean to that peak."""
        return max((peak_kw * (self.step_metered_h + hours) - self.step_import_kwh) / hours, 0.0)


@dataclass(frozen=True, eq=False)
class PeakCharge:
    per_kw: float
    floor_kw: float
    inputs: Inputs
    parts: int = 1
    """How many of the inputs' steps make one that is billed."""

    def constrain(self, model: Program, flows_kw: list[Variable]) -> None:
        """`flows_kw` add up to the import."""
        begins, ends = self._month_begins, np.append(self._month_begins[1:], True)
        rise = model.variable("peak_rise_kw", lower=(self.floor_kw - self._paid_kw).clip(0))
        model.at_most(rise.earlier() * (1.0 * ~begins), rise)
        parts = (flow.earlier(steps=back) for flow in flows_kw for back in range(self.parts))
        share, metered_kw = self._weights
        model.at_most(sum(parts, Expression()) * share + metered_kw, rise + self._paid_kw)
        model.pay(rise * (self.per_kw * ends))

    def peaks_kw(self, import_kw: Floats) -> Floats:
        """For each step, the peak that its month is charged for."""
        share, metered_kw = self._weights
        means_kw = np.convolve(import_kw, np.ones(self.parts))[: len(share)] * share + metered_kw
        means_kw = np.maximum(means_kw, np.maximum(self._paid_kw, self.floor_kw))
        begins = self._month_begins
        return np.asarray(np.maximum.reduceat(means_kw, begins.nonzero()[0])[begins.cumsum() - 1])

    def cost(self, import_kw: Floats) -> float:
        """Beyond what is paid in any case."""
        rises_kw = self.peaks_kw(import_kw) - self._paid_kw
        return self.per_kw * float(rises_kw[self._month_begins].sum())

    def state_after(self, import_kw: Floats) -> GridState:
        month = self._months.item(-1) if MONTH in self.inputs.own else None
        return GridState(self.peaks_kw(import_kw).item(-1), month, self._state.later_peak_kw)

    @property
    def per_kwh(self) -> float:
        """What one more kWh costs in the step that sets the peak."""
        first_h = self.inputs.hours.item(0) + self._state.step_metered_h
        return self.per_kw / (max(first_h, self.inputs.hours.item(-1)) * self.parts)

    @property
    def _state(self) -> GridState:
        return self.inputs.state.of(GridState)

    @cached_property
    def _months(self) -> Floats:
        return self.inputs.own.get(MONTH, 0 * self.inputs.hours)

    @cached_property
    def _month_begins(self) -> np.ndarray:
        return np.append(True, np.diff(self._months) != 0)

    @cached_property
    def _paid_kw(self) -> Floats:
        state = self._state
        month = self._months[0] if state.peak_month is None else state.peak_month
        return np.where(self._months == month, state.peak_kw, state.later_peak_kw)

    @cached_property
    def _weights(self) -> tuple[Floats, Floats]:
        """A billed step's mean is the sum of its parts times the first, plus the second."""
        state, hours = self._state, self.inputs.hours
        share = (np.arange(1, len(hours) + 1) % self.parts == 0) / self.parts
        metered_kw, whole_h = 0 * share, state.step_metered_h + hours[0]
        share[0] *= hours[0] / whole_h
        metered_kw[0] = state.step_import_kwh / whole_h
        return share, metered_kw
