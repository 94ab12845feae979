"""Finds another battery that holds the same meter, and feeds ours.

That looks exactly like generation which the scenario does not list: the demand is below zero, and
the meter is content. Only a trial tells them apart. When ours charges less, real surplus goes to
the meter, whereas the other battery just gives less.
"""

from datetime import datetime, timedelta

from controller.loop.telemetry.response import Response

_FIRST_STEP_KW, _FIRST_STEP = 0.5, 0.1
_ECHOED = 0.35
"""The share of a step by which the surplus may miss it, and still count as having gone with it."""
_SUSPECT_FOR, _LONGEST_WAIT, _TRY_AGAIN_AFTER = 2, 6, 14
"""In lengths of a trial's step."""
_SHORTEST_STEP = timedelta(seconds=30)


class RivalTrial:
    """A small step down, and if the surplus goes with it, a step to zero."""

    def __init__(self, dispatch_every: timedelta) -> None:
        self.battery_kw: float | None = None
        """What the battery is held at during a trial."""
        self._every = dispatch_every
        self._since: datetime | None = None
        self._steps_to_wait = _SUSPECT_FOR
        self._before = (0.0, 0.0)

    def finds_one(self, now: datetime, demand_kw: float, battery: Response, blind_s: float) -> bool:
        """Call this at each dispatch."""
        battery_kw, (least_kw, most_kw) = battery.measured_kw, battery.told_range_kw
        suspect = max(demand_kw, battery_kw) < -2 * _FIRST_STEP_KW
        if self.battery_kw is None and not suspect:
            self._since = None
            return False
        self._since = min(self._since or now, now)
        step = max(timedelta(seconds=2 * blind_s), 2 * self._every, _SHORTEST_STEP)
        steps = self._steps_to_wait
        if self.battery_kw is not None:  # The export limit may let it down only by degrees.
            steps = 1 if most_kw - least_kw < _FIRST_STEP_KW / 2 else _LONGEST_WAIT
        if now - self._since < step * steps:
            return False
        gone_kw, step_kw = demand_kw - self._before[0], battery_kw - self._before[1]
        echoed = step_kw > _FIRST_STEP_KW / 2 and abs(gone_kw - step_kw) < _ECHOED * step_kw
        self._since, self._before = now, (demand_kw, battery_kw)
        if self.battery_kw is None:
            self.battery_kw = battery_kw + max(_FIRST_STEP_KW, -_FIRST_STEP * battery_kw)
        elif not echoed:
            self.battery_kw, self._steps_to_wait = None, _TRY_AGAIN_AFTER
        elif self.battery_kw:
            self.battery_kw = 0.0
        else:
            self._steps_to_wait = _SUSPECT_FOR
            return True
        return False
