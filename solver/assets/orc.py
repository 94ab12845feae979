"""An Organic Rankine Cycle unit, which turns heat into electricity."""

from datetime import timedelta
from typing import Self

import numpy as np
from pydantic import model_validator

from solver.assets.asset import Asset, Replay, SiteModel
from solver.inputs import Inputs, SiteState
from solver.milp.expression import Expression, Variable
from solver.parameters import Duration, Efficiency, Fraction, NonNegative, in_hours

_INSTANT_H = 1e-9


class Orc(Asset):
    columns = ("orc_kw", "orc_on")

    max_kw: NonNegative
    min_kw: NonNegative = 0.0
    efficiency: Efficiency
    back_work_ratio: Fraction = 0.0
    cost_per_kwh: NonNegative = 0.0
    start_cost: NonNegative = 0.0
    min_up: Duration = timedelta()
    min_down: Duration = timedelta()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.min_kw > self.max_kw:
            raise ValueError(f"min_kw must be at most max_kw ({self.max_kw:g})")
        for key in ("start_cost", "min_up", "min_down"):
            if getattr(self, key) and not self.min_kw:
                raise ValueError(f"{key} needs min_kw above 0, or the ORC could run at no load")
        return self

    @property
    def cost_per_net_kwh(self) -> float:
        """The running cost is on gross output, of which the pump takes `back_work_ratio`."""
        return self.cost_per_kwh / (1 - self.back_work_ratio)

    def held_for(self, state: SiteState) -> timedelta:
        """How much longer the ORC must stay running, or standing, as it is."""
        minimum = self.min_up if state.orc_running else self.min_down
        return max(minimum - state.orc_since, timedelta())

    def constrain(self, model: SiteModel) -> None:
        inputs = model.inputs
        power = model.variable("orc_kw", upper=0.0 if inputs.state.orc_tripped else self.max_kw)
        if self.min_kw:
            self._commit(model, power)
        model.power_kw += power
        model.heat_kw -= power / self.efficiency
        model.pay(power * self.cost_per_net_kwh * inputs.hours)

    def _commit(self, model: SiteModel, power: Variable) -> None:
        inputs, running = model.inputs, float(model.inputs.state.orc_running)
        held = self._held_steps(inputs)
        on = model.binary("orc_on", lower=held * running, upper=np.where(held, running, 1.0))
        model.at_most(power, on * self.max_kw)
        model.at_most(on * self.min_kw, power)
        if self.start_cost or self.min_up or self.min_down:
            start = model.variable("orc_start", upper=1.0)
            stop = model.variable("orc_stop", upper=1.0)
            model.equal(start - stop, on - on.earlier(initial=running))
            model.at_most(_within_last(self.min_up, start, inputs), on)
            model.at_most(_within_last(self.min_down, stop, inputs), 1.0 - on)
            model.pay(start * self.start_cost)

    def _held_steps(self, inputs: Inputs) -> np.ndarray:
        held_h = 0.0 if inputs.state.orc_tripped else in_hours(self.held_for(inputs.state))
        return inputs.begins_h < held_h - _INSTANT_H

    def replay(self, replay: Replay) -> None:
        inputs, power = replay.inputs, replay.schedule.orc_kw
        replay.within("the ORC's output", power, 0, 0 if inputs.state.orc_tripped else self.max_kw)
        if self.min_kw:
            on = replay.schedule.orc_on > 0.5
            replay.within("the ORC's load", power, on * self.min_kw, on * self.max_kw)
            replay.running_cost += self.start_cost * self._count_starts(replay, on)
        replay.power_kw += power
        replay.heat_kw -= power / self.efficiency
        replay.running_cost += self.cost_per_net_kwh * replay.energy(power)
        if inputs.state.orc_tripped:
            replay.flags.append("the ORC has tripped and is planned off")

    def _count_starts(self, replay: Replay, on: np.ndarray) -> int:
        """Walk through the switches, checking that none comes too soon after the one before."""
        state, begins_h = replay.inputs.state, replay.inputs.begins_h
        switches = np.flatnonzero(np.diff(on, prepend=state.orc_running))
        free_from_h = 0.0 if state.orc_tripped else in_hours(self.held_for(state))
        timely = np.ones(len(on), dtype=bool)
        for step in switches:
            timely[step] = begins_h[step] >= free_from_h - _INSTANT_H
            free_from_h = begins_h[step] + in_hours(self.min_up if on[step] else self.min_down)
        replay.always("the ORC's minimum times", timely)
        return int(on[switches].sum())


def _within_last(window: timedelta, switch: Variable, inputs: Inputs) -> Expression:
    """For each step, the switches in it and in the steps that began less than `window` before."""
    total: Expression = switch
    begins_h = inputs.begins_h
    for back in range(1, inputs.steps):
        recent = np.zeros(inputs.steps)
        recent[back:] = begins_h[back:] - begins_h[:-back] < in_hours(window) - _INSTANT_H
        if not recent.any():
            break
        total += switch.earlier(steps=back) * recent
    return total
