"""An ORC's parameters, and its part in the plan and the replay."""

from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Self

import numpy as np
from pydantic import model_validator

from solver.assets.orc.part_load import PartLoad
from solver.assets.tank import tank_kwh
from solver.inputs import Floats, Inputs
from solver.milp.expression import Expression, Factor, Variable
from solver.parameters import Duration, Efficiency, Fraction, NonNegative, in_hours
from solver.schedule import Schedule
from solver.site.asset import Asset, Penalty, Replay, SiteModel, Sizable, Worth
from solver.state import SiteState, UnitState

LONG_AGO = timedelta(days=365)
_INSTANT_H = 1e-9


@dataclass(frozen=True)
class OrcState(UnitState, kind="orc"):
    orc_running: bool = False
    orc_since: timedelta = LONG_AGO
    """How long it has been running, or standing."""
    orc_tripped: bool = False

    @property
    def is_tripped(self) -> bool:
        return self.orc_tripped

    def aged(self, time: timedelta) -> Self:
        return replace(self, orc_since=self.orc_since + time)


class OrcModel(Asset):
    """With `min_kw` above 0 it is on or off in each step, and may have minimum times."""

    order, several, noun, size = 20, True, "ORC", Sizable("max_kw", "kW")
    columns, flows, in_advance = ("orc_kw", "orc_on"), ("orc_kw", ""), ("orc_on",)

    max_kw: NonNegative
    min_kw: NonNegative = 0.0
    efficiency: Efficiency
    back_work_ratio: Fraction = 0.0
    cost_per_kwh: NonNegative = 0.0
    start_cost: NonNegative = 0.0
    min_up: Duration = timedelta()
    min_down: Duration = timedelta()
    part_load: tuple[tuple[float, float], ...] = ()
    """Net power and heat taken, from `min_kw` to `max_kw`. Without: `efficiency` at all loads."""
    start_kwh: NonNegative = 0.0
    stop_kwh: NonNegative = 0.0
    """It starts only with the tank at the first level, and never takes it below the second."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self._round_into("min_kw", highest=self.max_kw):
            raise ValueError(f"min_kw must be at most max_kw ({self.max_kw:g})")
        for key in ("start_cost", "min_up", "min_down", "start_kwh", "stop_kwh"):
            if getattr(self, key) and not self.min_kw:
                raise ValueError(f"{key} needs min_kw above 0, or the ORC could run at no load")
        return self

    @property
    def cost_per_net_kwh(self) -> float:
        """The running cost is on gross output, of which the pump takes `back_work_ratio`."""
        return self.cost_per_kwh / (1 - self.back_work_ratio)

    def heat_for(self, net_kw: Factor) -> Floats:
        return (
            self._curve.heat_for(net_kw) if self.part_load else np.divide(net_kw, self.efficiency)
        )

    def net_from(self, heat_kw: Factor) -> Floats:
        return (
            self._curve.net_from(heat_kw)
            if self.part_load
            else np.multiply(heat_kw, self.efficiency)
        )

    @property
    def _curve(self) -> PartLoad:
        return PartLoad(*np.array(self.part_load).T)

    def state_in(self, state: SiteState) -> OrcState:
        return state.of(OrcState, self.name)

    def must_run(self, state: SiteState) -> bool:
        own = self.state_in(state)
        return own.orc_running and bool(self.held_for(own))

    def state_after(self, state: SiteState, schedule: Schedule, hours: Floats) -> OrcState:
        before, on = self.state_in(state), schedule[self.key("orc_on")] > 0.5
        switches = np.flatnonzero(np.diff(on, prepend=before.orc_running))
        since = timedelta(hours=float(hours[switches[-1] if len(switches) else 0 :].sum()))
        since += timedelta() if len(switches) else before.orc_since
        return OrcState(bool(on[-1]), since, before.orc_tripped)

    def for_sizing(self, *, is_candidate: bool) -> Self:
        keys = ("min_kw", "part_load", "start_cost", "min_up", "min_down", "start_kwh", "stop_kwh")
        return self.model_copy(update={key: OrcModel.model_fields[key].default for key in keys})

    def bound_worth(self, worth: Worth) -> None:
        worth.solar = max(worth.solar, self.efficiency * (worth.power - self.cost_per_net_kwh))

    def held_for(self, state: OrcState) -> timedelta:
        """How much longer the ORC must stay running, or standing, as it is."""
        minimum = self.min_up if state.orc_running else self.min_down
        return max(minimum - state.orc_since, timedelta())

    def raise_penalty(self, penalty: Penalty) -> None:
        steps = np.diff([(0.0, 0.0), *self.part_load], axis=0).tolist() if self.part_load else []
        worst = min((net / heat for net, heat in steps if net), default=self.efficiency)
        penalty.outweigh(penalty.solar_per_kwh, worst)

    def constrain(self, model: SiteModel) -> None:
        inputs, state = model.inputs, self.state_in(model.inputs.state)
        power = model.variable(self.key("orc_kw"), upper=0.0 if state.orc_tripped else self.max_kw)
        on = self._commit(model, power) if self.min_kw else 1.0
        heat = (
            self._curve.constrain(model, power, on) if self.part_load else power / self.efficiency
        )
        model.power_kw += power
        model.solar_kw -= heat
        model.rejected_kw += heat - power
        model.pay(power * self.cost_per_net_kwh * inputs.hours)

    def _commit(self, model: SiteModel, power: Variable) -> Variable:
        inputs, running = model.inputs, float(self.state_in(model.inputs.state).orc_running)
        held = self._held_steps(inputs)
        on = model.binary(
            self.key("orc_on"), lower=held * running, upper=np.where(held, running, 1.0)
        )
        model.at_most(power, on * self.max_kw)
        model.at_most(on * self.min_kw, power)
        if self.start_cost or self.min_up or self.min_down or self.start_kwh:
            start = model.variable(self.key("orc_start"), upper=1.0)
            stop = model.variable(self.key("orc_stop"), upper=1.0)
            model.equal(start - stop, on - on.earlier(initial=running))
            model.at_most(_within_last(self.min_up, start, inputs), on)
            model.at_most(_within_last(self.min_down, stop, inputs), 1.0 - on)
            model.pay(start * self.start_cost)
        if level := model.variables.get("tank_kwh"):
            if self.start_kwh:
                model.at_most(start * self.start_kwh, level.earlier(initial=tank_kwh(inputs.state)))
            if self.stop_kwh:
                model.at_most(on * self.stop_kwh, level)
        return on

    def _held_steps(self, inputs: Inputs) -> np.ndarray:
        state = self.state_in(inputs.state)
        held_h = 0.0 if state.orc_tripped else in_hours(self.held_for(state))
        return inputs.begins_h < held_h - _INSTANT_H

    def replay(self, replay: Replay) -> None:
        state, (power, running) = (
            self.state_in(replay.inputs.state),
            self.columns_in(replay.schedule),
        )
        replay.within(f"{self.label}'s output", power, 0, 0 if state.orc_tripped else self.max_kw)
        heat = self.heat_for(power)
        if self.min_kw:
            on = running > 0.5
            heat = heat * on  # A trace of power is CBC's rounding, and takes no no-load heat.
            replay.within(f"{self.label}'s load", power, on * self.min_kw, on * self.max_kw)
            replay.running_cost += self.start_cost * self._count_starts(replay, on)
            self._check_tank(replay, on)
        if self.part_load:
            replay.discounts -= replay.energy(self._curve.nudges(power))
        replay.power_kw += power
        replay.solar_kw -= heat
        replay.rejected_kw += heat - power
        replay.running_cost += self.cost_per_net_kwh * replay.energy(power)
        if state.orc_tripped:
            replay.flags.append(f"{self.label} has tripped and is planned off")

    def _check_tank(self, replay: Replay, on: np.ndarray) -> None:
        if self.start_kwh or self.stop_kwh:
            level, state = replay.schedule.tank_kwh, replay.inputs.state
            starts = on & ~np.append(self.state_in(state).orc_running, on[:-1])
            before = np.append(tank_kwh(state), level[:-1])
            replay.within("the tank at a start", before, starts * self.start_kwh, np.inf)
            replay.within("the tank while the ORC runs", level, on * self.stop_kwh, np.inf)

    def _count_starts(self, replay: Replay, on: np.ndarray) -> int:
        """Walk through the switches, checking that none comes too soon after the one before."""
        state, begins_h = self.state_in(replay.inputs.state), replay.inputs.begins_h
        switches = np.flatnonzero(np.diff(on, prepend=state.orc_running))
        free_from_h = 0.0 if state.orc_tripped else in_hours(self.held_for(state))
        timely = np.ones(len(on), dtype=bool)
        for step in switches:
            timely[step] = begins_h[step] >= free_from_h - _INSTANT_H
            free_from_h = begins_h[step] + in_hours(self.min_up if on[step] else self.min_down)
        replay.always(f"{self.label}'s minimum times", timely)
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
