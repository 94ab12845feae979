"""A load in dispatch: it follows the plan's energy, and a deadline overrules the plan."""

from math import inf
from typing import NamedTuple

import numpy as np

from solver.assets.load.model import LoadState, PlannedLoad, Presence
from solver.assets.load.windows import Window
from solver.dispatch.conditions import Conditions
from solver.dispatch.merit_order import Block, Offer
from solver.dispatch.moment import WORTH_A_MOVE, Controlled, Guide, Moment, Rank
from solver.parameters import LARGEST
from solver.site.asset import Range

_NO_TIME_LEFT, _LITTLE_ROOM_LEFT = LARGEST / 8, LARGEST / 16
"""Prices above any other, so that only a limit holds it back."""
_ROOM_COUNTED_ON = 0.8
"""Of what the demand leaves below the import limit."""
_CATCH_UP_H = 0.25
"""It makes up a lag over no less, so that a coarse counter does not shake the setpoint."""
_DONE_KWH, _A_MISS, _A_TRICKLE = 1e-4, 0.01, 0.1
"""The last two are shares of `energy_kwh` and of `max_kw`."""


class _Task(NamedTuple):
    """The window that is open or next, and what the load still needs in it."""

    window: Window
    needed_kwh: float
    presence: Presence


class Load(PlannedLoad, Controlled):
    """It needs `energy_kwh` within each day's `hours`, at `min_kw` to `max_kw` while it runs."""

    kind, doing = "load", ("", "running a load")

    @property
    def rated_kw(self) -> Range:
        return -self.max_kw, 0.0

    @property
    def min_draw_kw(self) -> float:
        return self.min_kw

    def offer(self, moment: Moment, guide: Guide) -> Offer:
        if self.key("load_kw") not in guide.schedule.columns:
            return self.offer_by_rule(moment)
        task, buy = self._task(moment.now), guide.inputs.buy_per_kwh
        wishes = []
        if open_h := self._open_h(task, moment.now, moment.hours):
            planned_kw = self._planned_kw(task, moment, guide, open_h)
            wishes = [
                (self._pressed_kw(task, moment, guide, open_h), self._by_due(task, moment.now)),
                (planned_kw, 2 * float(abs(buy).max()) + 0.01),
            ]
            if planned_kw or not self.min_kw:
                wishes.append((self.max_kw, self._saved_per_kwh(task, guide)))
        return self._offer(task, moment, wishes)

    def offer_by_rule(self, moment: Moment) -> Offer:
        """It runs at once, as it would by itself. At the import limit, the first due goes first."""
        task = self._task(moment.now)
        price = self._by_due(task, moment.now) - _LITTLE_ROOM_LEFT + Rank.IMPORT
        return self._offer(task, moment, [(self.max_kw, price)])

    def will_miss(self, now: Conditions, guide: Guide | None) -> str | None:
        task = self._task(now)
        if task.presence in (Presence.UNPLUGGED, Presence.FULL):
            return None
        short_kwh = task.needed_kwh - self.max_kw * task.window.hours_within(now.time_s, inf)
        if guide and (short_kw := guide.schedule.columns.get(self.key(self.missed))) is not None:
            step = self._due_step(task, guide)
            planned_kwh = float(short_kw[step : step + 1] @ guide.inputs.hours[step : step + 1])
            short_kwh = max(short_kwh, min(planned_kwh, task.needed_kwh))
        if short_kwh <= _A_MISS * self.energy_kwh:
            return None
        why = "; it takes no power although it may" if task.presence == Presence.IDLE else ""
        return self.short_of(short_kwh, task.window.due_s) + why

    def _task(self, now: Conditions) -> _Task:
        window, state = self.windows.at(now.time_s), now.state.of(LoadState, self.name)
        if window.opens_s > now.time_s:
            return _Task(window, self.energy_kwh, Presence.READY)
        needed_kwh = self.energy_kwh - state.load_kwh
        return _Task(window, needed_kwh * (needed_kwh > _DONE_KWH), state.load_presence)

    def _open_h(self, task: _Task, now: Conditions, hours: float) -> float:
        return task.window.hours_within(now.time_s, now.time_s + 3600 * hours)

    def _offer(self, task: _Task, moment: Moment, wishes: list[tuple[float, float]]) -> Offer:
        """Each wish is a power, and the most that it would pay for it.

        Two more are added: what cannot wait, and for a load that has stopped by itself a trickle,
        so that it can show when it wants power again.
        """
        now, held_h = moment.now, self._open_h(task, moment.now, moment.hold_hours)
        if self.unit in now.overrides_kw:
            return Offer(-self.max_kw, [Block(0.0, 0.0)])
        if not (held_h and task.needed_kwh) or task.presence == Presence.UNPLUGGED:
            return Offer()
        # Its last minute is not tapered.
        most_kw = min(max(task.needed_kwh, self.max_kw / 60) / held_h, self.max_kw)
        if task.presence != Presence.READY:
            wishes = [*wishes, (_A_TRICKLE * self.max_kw, _LITTLE_ROOM_LEFT)]
        open_h = self._open_h(task, now, moment.hours)
        later_h = task.window.hours_within(now.time_s, inf) - open_h
        must_kw = (task.needed_kwh - self.max_kw * later_h) / open_h
        blocks, edge_kw = [], 0.0
        for power_kw, price in sorted([*wishes, (must_kw, _NO_TIME_LEFT)], key=lambda w: -w[1]):
            runs_kw = max(min(power_kw, most_kw), self.min_kw)
            if power_kw * open_h > _DONE_KWH and runs_kw > edge_kw:
                blocks.append(Block(-edge_kw, price))
                edge_kw = runs_kw
        return Offer(-edge_kw, blocks[::-1])

    def _by_due(self, task: _Task, now: Conditions) -> float:
        """A price that is the higher the sooner it is due."""
        return _LITTLE_ROOM_LEFT + 100 - (task.window.due_s - now.time_s) / 3600

    def _due_step(self, task: _Task, guide: Guide) -> int:
        """The plan's step in which the window closes. Past its last, if in none."""
        due_h = (task.window.due_s - guide.inputs.start_s) / 3600
        return int(guide.inputs.hours.cumsum().searchsorted(due_h - 1e-6))

    def _planned_kw(self, task: _Task, moment: Moment, guide: Guide, open_h: float) -> float:
        """What keeps it on the plan's way to the end of the step."""
        inputs, step = guide.inputs, guide.step
        lacking_kwh = task.needed_kwh
        if self._due_step(task, guide) > step:
            lacking_kwh -= self.energy_kwh - guide.planned(self.key("load_kwh"))
        begins_s, step_h = inputs.start_s + 3600 * inputs.begins_h.item(step), inputs.hours[step]
        inside_h = task.window.hours_within(begins_s, begins_s + 3600 * step_h)
        power_kw = float(guide.planned(self.key("load_kw")) * step_h / max(inside_h, open_h))
        if power_kw < self.min_kw and power_kw:
            return self.min_kw if lacking_kwh > _DONE_KWH else 0.0
        lag_kw = (lacking_kwh - power_kw * open_h) / max(open_h, _CATCH_UP_H)
        is_worth_a_start = power_kw or lag_kw > max(self.min_kw, _A_TRICKLE * self.max_kw)
        return power_kw + lag_kw if is_worth_a_start else 0.0

    def _saved_per_kwh(self, task: _Task, guide: Guide) -> float:
        """What a kWh now spares it later. It takes a surplus for that, but buys none unplanned."""
        inputs, schedule = guide.inputs, guide.schedule
        later = slice(guide.step + 1, self._due_step(task, guide) + 1)
        bought = (schedule[self.key("load_kw")][later] > 0) & (schedule["import_kw"][later] > 0)
        dearest = float(inputs.buy_per_kwh[later][bought].max(initial=-_LITTLE_ROOM_LEFT))
        price = min(dearest, guide.buy_per_kwh)
        return price - WORTH_A_MOVE * abs(price) - 1e-4

    def _pressed_kw(self, task: _Task, moment: Moment, guide: Guide, open_h: float) -> float:
        """What cannot wait if the import limit leaves the site's loads less room than is foreseen.

        The plan may leave all to its last cheap steps, where a little more demand would cost the
        deadline.
        """
        now, due_s, inputs = moment.now, task.window.due_s, guide.inputs
        later = slice(guide.step + 1, self._due_step(task, guide) + 1)
        later_h = task.window.hours_within(now.time_s, inf) - open_h
        limits_kw = np.broadcast_to(moment.site.grid.limits_kw(inputs)[0], inputs.steps)
        limits_kw = limits_kw[later] if guide.step + 1 < inputs.steps else limits_kw[-1:]
        if later_h < 1e-6 or limits_kw.min(initial=inf) == inf:
            return 0.0
        loads = moment.site.all(Load)
        demand_kw = float(inputs.demand_kw[min(later.start, inputs.steps - 1) : later.stop].max())
        rooms_kw = _ROOM_COUNTED_ON * (limits_kw - demand_kw)
        rooms_kw = np.where(rooms_kw < self.min_kw, 0.0, rooms_kw)
        room_kw = float(rooms_kw.clip(max=sum(load.max_kw for load in loads)).mean())
        owed_kwh = 0.0
        for load in loads:
            own = load._task(now)
            if own.presence != Presence.FULL:
                after_kwh = load.max_kw * own.window.hours_within(due_s, inf)
                owed_kwh += max(own.needed_kwh - after_kwh, 0.0) * (own.window.opens_s < due_s)
        return (owed_kwh - room_kw * later_h) / open_h
