"""An ORC's part in the plan and the replay."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Self

import numpy as np

from solver.assets.orc.machine import ON_OFF_KEYS, OrcMachine
from solver.assets.tank import tank_kwh
from solver.inputs import SOURCE_C, Floats, Inputs
from solver.milp.expression import Expression, Factor, Variable
from solver.parameters import in_hours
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


class OrcModel(OrcMachine, Asset):
    """`orc_kw` is the mean over a step, and is below 0 where the unit only takes power."""

    order, several, noun, size = 20, True, "ORC", Sizable("max_kw", "kW")
    columns, flows, in_advance = ("orc_kw", "orc_on"), ("orc_kw", ""), ("orc_on",)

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
        """Its temperatures still limit its power."""
        keys = {"min_kw", "part_load", *ON_OFF_KEYS} - {"by_air", "by_source"}
        return self.model_copy(update={key: OrcModel.model_fields[key].default for key in keys})

    def bound_worth(self, worth: Worth) -> None:
        worth.solar = max(worth.solar, self.efficiency * (worth.power - self.cost_per_net_kwh))

    def held_for(self, state: OrcState) -> timedelta:
        """How much longer the ORC must stay running, or standing, as it is."""
        minimum = self.shortest_run if state.orc_running else self.min_down
        return max(minimum - state.orc_since, timedelta())

    def raise_penalty(self, penalty: Penalty) -> None:
        steps = np.diff([(0.0, 0.0), *self.points], axis=0).tolist() if self.curve else []
        worst = min((net / heat for net, heat in steps if net), default=self.efficiency)
        penalty.outweigh(penalty.solar_per_kwh, worst)

    def constrain(self, model: SiteModel) -> None:
        inputs, state = model.inputs, self.state_in(model.inputs.state)
        most_kw, own_kw = self.max_kw * (not state.orc_tripped), self.standby_kw + self.auxiliary_kw
        limit_kw = (
            most_kw
            if self.min_kw
            else np.clip(self.limit_kw(inputs.air_c, inputs.own.get(SOURCE_C)), 0, most_kw)
        )
        net = model.variable(self.key("orc_kw"), lower=0.0 - own_kw, upper=limit_kw)
        output: Expression = net
        making: Expression | float = 1.0
        warming = Expression()
        if self.min_kw:
            on, warming = self._commit(model)
            making = on - warming
            if own_kw:
                output = net + (1.0 - on) * self.standby_kw + warming * self.auxiliary_kw
            self._limit(model, output, on, making)
        heat = output / self.efficiency
        if curve := self.curve:
            heat = curve.constrain(model, output, making, self.shift_kw(inputs.air_c))
        model.power_kw += net
        model.solar_kw -= heat + warming * self.warming_kw if self.warm_up else heat
        model.rejected_kw += heat - output
        if self.heat_share:
            model.recoverable_kw[self.unit] = (heat - output) * self.heat_share
        model.pay(output * self.cost_per_net_kwh * inputs.hours)

    def _commit(self, model: SiteModel) -> tuple[Variable, Expression]:
        """Whether it is on in each step, and for what share of the step it warms up."""
        inputs, state = model.inputs, self.state_in(model.inputs.state)
        running, held, warming = float(state.orc_running), self._held_steps(inputs), Expression()
        free = np.where(held, running, float(not state.orc_tripped))
        on = model.binary(self.key("orc_on"), lower=held * running, upper=free)
        if self.start_cost or self.shortest_run or self.min_down or self.start_kwh:
            start = model.variable(self.key("orc_start"), upper=1.0)
            stop = model.variable(self.key("orc_stop"), upper=1.0)
            model.equal(start - stop, on - on.earlier(initial=running))
            model.at_most(_within_last(self.shortest_run, start, inputs), on)
            model.at_most(_within_last(self.min_down, stop, inputs), 1.0 - on)
            model.pay(start * self.start_cost)
            for back, share in enumerate(self._warming_after_start(inputs)):
                warming += start.earlier(steps=back) * share
            warming += on * self._still_warming(inputs) if self.warm_up else 0.0
        if level := model.variables.get("tank_kwh"):
            if self.start_kwh:
                model.at_most(start * self.start_kwh, level.earlier(initial=tank_kwh(inputs.state)))
            if self.stop_kwh:
                model.at_most(on * self.stop_kwh, level)
        return on, warming

    def _limit(
        self, model: SiteModel, output: Expression, on: Variable, making: Expression
    ) -> None:
        """A tank that cools lowers the limit along a few lines, which hold only while it is on."""
        inputs, level = model.inputs, model.variables.get("tank_kwh")
        source_c = inputs.own.get(SOURCE_C)
        model.at_most(output, making * self.limit_kw(inputs.air_c, source_c))
        model.at_most(making * self.min_kw, output)
        if level and self.by_source and self.source_by_level and source_c is None:
            empty_c, k_per_kwh = self.source_by_level
            warmer_k = level.earlier(initial=tank_kwh(inputs.state)) * k_per_kwh
            for offset, slope in self.source_lines:
                if_empty = self.air_share(inputs.air_c) - 1 + offset + slope * empty_c
                model.at_most(output / self.max_kw, on * if_empty + warmer_k * slope)

    def _warming_after_start(self, inputs: Inputs) -> Iterator[Floats]:
        """For a start 0, 1, ... steps back, the share of each step that goes to its warm-up."""
        begins_h = inputs.begins_h
        for back in range(inputs.steps if self.warm_up else 0):
            left_h = np.zeros(inputs.steps)
            left_h[back:] = (
                in_hours(self.warm_up) - begins_h[back:] + begins_h[: len(begins_h) - back]
            )
            if left_h.max() <= _INSTANT_H:
                return
            yield (left_h / inputs.hours).clip(0, 1)

    def _still_warming(self, inputs: Inputs) -> Floats:
        """The same for a start before the plan."""
        state = self.state_in(inputs.state)
        left_h = in_hours(self.warm_up - state.orc_since) * state.orc_running
        return ((left_h - inputs.begins_h) / inputs.hours).clip(0, 1)

    def _held_steps(self, inputs: Inputs) -> np.ndarray:
        state = self.state_in(inputs.state)
        held_h = 0.0 if state.orc_tripped else in_hours(self.held_for(state))
        return inputs.begins_h < held_h - _INSTANT_H

    def replay(self, replay: Replay) -> None:
        inputs, state = replay.inputs, self.state_in(replay.inputs.state)
        net, running = self.columns_in(replay.schedule)
        output, load, warming = net, net, 0 * net
        making = 1 - warming
        if self.min_kw:
            on = running > 0.5
            warming = self._warming(inputs, on)
            making = on - warming
            output = net + ~on * self.standby_kw + warming * self.auxiliary_kw
            most_kw = np.maximum(self.limits_kw(inputs, replay.schedule), 0.0)
            replay.within(
                f"{self.label}'s load", output, making * self.min_kw, making * self.max_kw
            )
            replay.within(f"{self.label}'s output at its temperatures", output, 0, most_kw)
            load = (output / making.clip(1e-9)).clip(self.min_kw, self.max_kw)
            replay.running_cost += self.start_cost * self._count_starts(replay, on)
            self._check_tank(replay, on)
        replay.within(f"{self.label}'s output", output, 0, 0 if state.orc_tripped else self.max_kw)
        heat = self.heat_for(load, inputs.air_c) * making
        if curve := self.curve:
            nudges = curve.nudges(load, self.shift_kw(inputs.air_c))
            replay.discounts -= replay.energy(nudges * making)
        replay.power_kw += net
        replay.solar_kw -= heat + warming * self.warming_kw if self.warm_up else heat
        replay.rejected_kw += heat - output
        replay.recoverable_kw[self.unit] = (heat - output) * self.heat_share
        replay.running_cost += self.cost_per_net_kwh * replay.energy(output)
        if state.orc_tripped:
            replay.flags.append(f"{self.label} has tripped and is planned off")

    def is_free_to_rise(self, inputs: Inputs, schedule: Schedule) -> np.ndarray:
        """In which steps it could make more, with no start."""
        state, on = self.state_in(inputs.state), schedule[self.key("orc_on")] > 0.5
        free = on & (self._warming(inputs, on) == 0) if self.min_kw else np.ones_like(on)
        free[0] &= self.key("orc_kw") not in inputs.idle_at_first
        return free & (not state.orc_tripped)

    def _starts(self, state: SiteState, on: np.ndarray) -> np.ndarray:
        return np.asarray(on & ~np.append(self.state_in(state).orc_running, on[:-1]))

    def _warming(self, inputs: Inputs, on: np.ndarray) -> Floats:
        starts = self._starts(inputs.state, on)
        shares = enumerate(self._warming_after_start(inputs))
        after_starts = (np.roll(starts, back) * share for back, share in shares)
        return np.asarray(sum(after_starts, on * self._still_warming(inputs)))

    def limits_kw(self, inputs: Inputs, schedule: Schedule) -> Factor:
        """The most that it can give in each step."""
        source_c = inputs.own.get(SOURCE_C)
        if source_c is None and self.by_source and "tank_kwh" in schedule.columns:
            before_kwh = np.append(tank_kwh(inputs.state), schedule.tank_kwh[:-1])
            return self.limit_kw(inputs.air_c, self.source_c(before_kwh))
        return self.limit_kw(inputs.air_c, source_c)

    def _check_tank(self, replay: Replay, on: np.ndarray) -> None:
        if self.start_kwh or self.stop_kwh:
            level, state = replay.schedule.tank_kwh, replay.inputs.state
            starts = self._starts(state, on)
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
            free_from_h = begins_h[step] + in_hours(
                self.shortest_run if on[step] else self.min_down
            )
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
