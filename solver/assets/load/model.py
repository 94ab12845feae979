"""A load in the plan.

Its level is what it has taken in the open window. A step's energy is split into the part for that
window, and the part for one that closes in the step:

    level = kept * level before + open part
    (1 - kept) * level before + closing part + shortfall = what is due in the step
"""

from dataclasses import dataclass
from enum import StrEnum, auto
from typing import NamedTuple, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from solver.assets.load.windows import Steps, Windows, parse_windows
from solver.inputs import Floats, Inputs
from solver.parameters import NonNegative, Positive
from solver.site.asset import Penalty, Replay, SiteModel, Store, Worth
from solver.state import UnitState

_OF_UNSERVED = 0.75
"""A missed kWh against an unserved one. So it is dearer than any price, but demand comes first."""
_PER_KWH_AND_HOUR_OF_WAITING = 2e-6
"""Between equal prices it runs early, which leaves time for what was not foreseen."""
_PER_STEP_ON = 3e-7
"""A reward that makes "on" whole wherever the power allows, which spares most of the search."""


class Presence(StrEnum):
    READY = auto()
    UNPLUGGED = auto()
    IDLE = auto()
    """It takes nothing although it may, and has taken nothing in this window."""
    FULL = auto()
    """It has stopped by itself."""


@dataclass(frozen=True)
class LoadState(UnitState, kind="load"):
    load_kwh: float = 0.0
    """What it has taken in the window that is open."""
    load_presence: Presence = Presence.READY

    @property
    def condition(self) -> str:
        return "" if self.load_presence == Presence.READY else self.load_presence


class _Needs(NamedTuple):
    """By step, as `Steps` is."""

    steps: Steps
    taken_kwh: float
    """Before the first step."""
    kept: Floats
    closing_kw: Floats
    open_kw: Floats
    """The most that each part of a step can be, as a mean over the whole step."""
    due_kwh: Floats
    most_kwh: Floats
    """Of the level."""
    owed_kwh: float
    """The least last level from which the rest can still be had in time."""


class PlannedLoad(Store):
    """What a plan and its replay know of a load."""

    order, several = 80, True
    flows, level, missed, state_type = ("", "load_kw"), "load_kwh", "load_short_kw", LoadState
    columns = ("load_kw", "load_short_kw", "load_kwh")

    max_kw: Positive
    """The most that it takes."""
    min_kw: NonNegative = 0.0
    """Below this it stands. For a load that is only on or off, the same as `max_kw`."""
    energy_kwh: NonNegative
    """What it needs in each window."""
    hours: str = "00:00-24:00"
    """The daily window, on the clock of `timezone`. Its end is the deadline."""
    zone: str = Field(default="UTC", exclude=True)

    @field_validator("hours")
    @classmethod
    def _is_a_window(cls, hours: str) -> str:
        parse_windows(hours, "UTC")
        return hours

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self._round_into("min_kw", highest=self.max_kw):
            raise ValueError(f"min_kw must be at most max_kw ({self.max_kw:g})")
        return self

    @property
    def windows(self) -> Windows:
        return parse_windows(self.hours, self.zone)

    def in_zone(self, zone: str) -> Self:
        return self.model_copy(update={"zone": zone})

    def raise_penalty(self, penalty: Penalty) -> None:
        penalty.outweigh(self.end_value_per_kwh)

    def constrain(self, model: SiteModel) -> None:
        hours, needs = model.inputs.hours, self._needs(model.inputs)
        most_kw = needs.closing_kw + needs.open_kw
        power = model.variable(self.key("load_kw"), upper=most_kw)
        closing = model.variable(upper=needs.closing_kw)
        short = model.variable(self.key("load_short_kw"), upper=needs.due_kwh / hours)
        level = model.variable(self.key("load_kwh"), upper=needs.most_kwh)
        behind = model.variable(upper=needs.owed_kwh)

        before = level.earlier(initial=needs.taken_kwh)
        model.equal(level, before * needs.kept + (power - closing) * hours)
        model.equal(before * (1 - needs.kept) + (closing + short) * hours, needs.due_kwh)
        model.at_most(power - closing, needs.open_kw)
        model.at_most(needs.owed_kwh - behind, level.last() + _but_last(hours) * needs.owed_kwh)
        if self.min_kw:
            least_kw = self._least_kw(needs, hours, 0 * hours)
            on = model.binary(self.key("load_on"), lower=(least_kw == 0) * 1.0)
            model.at_most(power, on * most_kw)
            model.at_most(on * least_kw, power)
            model.pay(on * (-_PER_STEP_ON * (least_kw > 0)))

        model.power_kw -= power
        model.pay((short * hours + behind) * (_OF_UNSERVED * model.unserved.per_kwh))
        model.pay(power * (hours * _waiting_per_kwh(needs.steps, model.inputs)))
        model.pay(level.last() * -(self.end_value_per_kwh or 0.0))

    def replay(self, replay: Replay) -> None:
        hours, needs = replay.inputs.hours, self._needs(replay.inputs)
        power, short, level = self.columns_in(replay.schedule)
        before = np.append(needs.taken_kwh, level[:-1])
        open_kwh = level - needs.kept * before
        closing_kwh = power * hours - open_kwh
        replay.within(f"{self.label}'s power", power, 0, needs.closing_kw + needs.open_kw)
        replay.within(f"{self.label}'s energy", open_kwh, 0, needs.open_kw * hours)
        replay.within(f"{self.label}'s last energy", closing_kwh, 0, needs.closing_kw * hours)
        replay.within(f"{self.label}'s level", level, 0, needs.most_kwh)
        replay.within(f"{self.label}'s shortfall", short, 0, np.inf)
        by_then_kwh = (1 - needs.kept) * before + closing_kwh + short * hours
        replay.same(f"{self.label}'s energy balance", by_then_kwh, needs.due_kwh)
        least_kw = self._least_kw(needs, hours, before) * (power > 1e-5)
        replay.within(f"{self.label}'s power above min_kw", power, least_kw, np.inf)

        replay.power_kw -= power
        replay.end_value += (self.end_value_per_kwh or 0.0) * float(level[-1])
        replay.discounts -= replay.energy(power * _waiting_per_kwh(needs.steps, replay.inputs))
        replay.discounts += _PER_STEP_ON * int(np.count_nonzero(least_kw))
        short_kwh = np.append(short * hours, max(needs.owed_kwh - level[-1], 0.0))
        replay.penalty += _OF_UNSERVED * replay.unserved.per_kwh * float(short_kwh.sum())
        if (missed := np.flatnonzero(short_kwh > 1e-5)).size:
            end_s = replay.inputs.start_s + 3600 * float(hours.sum())
            due_s = np.append(needs.steps.next_due_s, self.windows.at(end_s).due_s)
            later = f", and short at {len(missed) - 1} more deadlines" if len(missed) > 1 else ""
            replay.flags.append(self.short_of(short_kwh[missed[0]], due_s[missed[0]]) + later)

    def short_of(self, short_kwh: float, due_s: float) -> str:
        when = self.windows.on_the_clock(due_s)
        return f"{self.label} will be {short_kwh:.3g} kWh short at {when}"

    def earns_per_kwh(self, worth: Worth) -> float:
        return worth.power

    def for_sizing(self, *, is_candidate: bool) -> Self:
        return self.model_copy(update={"min_kw": 0.0}).valued_at(0.0)

    def grid_only_kw(self, inputs: Inputs) -> Floats:
        """At full power from each window's start. Of one that the end cuts, only what is owed."""
        needs, power_kw = self._needs(inputs), np.zeros(inputs.steps)
        last = int(np.flatnonzero(np.append(1, needs.steps.deadlines))[-1]) - 1
        level_kwh = needs.taken_kwh
        for step, hours in enumerate(inputs.hours.tolist()):
            if not needs.kept[step]:
                closing_kw = min((needs.due_kwh[step] - level_kwh) / hours, needs.closing_kw[step])
                power_kw[step], level_kwh = closing_kw, 0.0
            goal_kwh = needs.owed_kwh if step >= last else needs.most_kwh[step]
            open_kw = min(max(goal_kwh - level_kwh, 0.0) / hours, needs.open_kw[step])
            power_kw[step] += open_kw
            level_kwh += open_kw * hours
        return power_kw

    def _needs(self, inputs: Inputs) -> _Needs:
        """One that is away is expected from the next step on, and owes what it can take by then."""
        steps, energy_kwh = self.windows.over(inputs.start_s, inputs.hours), self.energy_kwh
        state = inputs.state.of(LoadState, self.name)
        is_open = self.windows.at(inputs.start_s).opens_s <= inputs.start_s
        taken_kwh, first_kwh = min(state.load_kwh, energy_kwh) * is_open, energy_kwh
        kept, in_first = (steps.deadlines == 0) * 1.0, steps.in_first
        closing_h, open_h = steps.closing_h.copy(), steps.open_h.copy()
        if is_open and state.load_presence != Presence.READY:
            (open_h if kept[0] else closing_h)[0] = 0.0
            left_h = in_first @ (closing_h + kept * open_h) + steps.after_h * kept.all()
            can_kwh = 0.0 if state.load_presence == Presence.FULL else self.max_kw * float(left_h)
            first_kwh = min(energy_kwh, taken_kwh + can_kwh)
        less_kwh = (energy_kwh - first_kwh) * in_first
        most_kwh = energy_kwh - less_kwh * kept
        owed_kwh = float(most_kwh[-1]) - self.max_kw * steps.after_h if steps.after_h else 0.0
        return _Needs(
            steps,
            taken_kwh,
            kept,
            self.max_kw * closing_h / inputs.hours,
            self.max_kw * open_h / inputs.hours,
            energy_kwh * steps.deadlines - less_kwh * (1 - kept),
            most_kwh,
            max(owed_kwh, 0.0),
        )

    def _least_kw(self, needs: _Needs, hours: Floats, before_kwh: Floats) -> Floats:
        """The least mean power of a step in which it runs.

        That is `min_kw`, unless a window's edge cuts the step or whole steps cannot add up to the
        energy: then it runs for part of a step. `before_kwh` allows for a plan that was made anew
        at those levels.
        """
        steps, step_h = needs.steps, float(hours[-1])
        whole = np.maximum(steps.closing_h, steps.open_h) > step_h - 1e-6
        goal_kwh = np.where(needs.kept, needs.most_kwh, needs.due_kwh)
        left_kwh = goal_kwh - np.maximum(before_kwh, needs.taken_kwh * steps.in_first)
        runs = np.ceil(left_kwh / (self.max_kw * step_h) - 1e-6).clip(1)
        least_kw = (left_kwh / (runs * step_h)).clip(0, self.min_kw)
        if before_kwh.any():
            parts = np.split(least_kw, np.flatnonzero(steps.deadlines[:-1]) + 1)
            least_kw = np.concatenate([np.minimum.accumulate(part) for part in parts])
        return np.asarray(least_kw * whole)


def _but_last(hours: Floats) -> Floats:
    return (np.arange(len(hours)) < len(hours) - 1) * 1.0


def _waiting_per_kwh(steps: Steps, inputs: Inputs) -> Floats:
    until_due_h = (steps.next_due_s - inputs.start_s) / 3600 - inputs.begins_h
    return np.asarray(_PER_KWH_AND_HOUR_OF_WAITING * (24 - until_due_h))
