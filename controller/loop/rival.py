"""Finds another battery that holds the same meter, and feeds ours.

That looks exactly like generation which the scenario does not list: the demand is below zero, and
the meter is content. Only a trial tells them apart. When ours charges less, real surplus goes to
the meter, whereas the other battery just gives less.
"""

from collections.abc import Collection, Mapping
from datetime import datetime, timedelta

from controller.devices.battery import BatteryDevice
from controller.devices.device import Device
from controller.loop.status import Alarm, AlarmKind
from controller.loop.telemetry.response import Response
from controller.loop.telemetry.snapshot import Snapshot

_FIRST_STEP_KW, _FIRST_STEP = 0.5, 0.1
_ECHOED = 0.35
"""The share of a step by which the surplus may miss it, and still count as having gone with it."""
_SUSPECT_FOR, _LONGEST_WAIT, _TRY_AGAIN_AFTER = 2, 6, 14
"""In lengths of a trial's step."""
_SHORTEST_STEP = timedelta(seconds=30)
_FOUND = (
    "the surplus that it charges from goes when it stops, so another battery holds the same "
    "meter, or its own reading is false"
)


class RivalTrial:
    """A small step down, and if the surplus goes with it, a step to zero.

    A site's batteries take each step together, or one would take up what another leaves.
    """

    def __init__(self, responses: Mapping[Device, Response], dispatch_every: timedelta) -> None:
        self._batteries = {d: each for d, each in responses.items() if isinstance(d, BatteryDevice)}
        self._every = dispatch_every
        self._battery_kw: float | None = None
        self._shares: dict[Device, float] = {}
        self._since: datetime | None = None
        self._steps_to_wait = _SUSPECT_FOR
        self._before = (0.0, 0.0)

    @property
    def held_kw(self) -> dict[str, float]:
        """What each battery is held at during a trial."""
        total_kw = self._battery_kw
        return {} if total_kw is None else {d: total_kw * s for d, s in self._shares.items()}

    def check(
        self, snapshot: Snapshot, held: Collection[Device], blind_s: float
    ) -> dict[Device, Alarm]:
        """Call this at each dispatch. Returns the batteries that a rival was found to feed."""
        ours = {d: r for d, r in self._batteries.items() if d in held and d in snapshot.readings}
        if not (ours and snapshot.conditions):
            self._battery_kw = None
            return {}
        if self._battery_kw is None or ours.keys() != self._shares.keys():
            charging_kw = {device: max(-each.measured_kw, 1e-9) for device, each in ours.items()}
            self._shares = {d: kw / sum(charging_kw.values()) for d, kw in charging_kw.items()}
        if self._finds_one(snapshot.time, snapshot.conditions.demand_kw, ours.values(), blind_s):
            return {d: Alarm(AlarmKind.OTHER_CONTROLLER, f"{d}: {_FOUND}") for d in ours}
        return {}

    def _finds_one(
        self, now: datetime, demand_kw: float, ours: Collection[Response], blind_s: float
    ) -> bool:
        battery_kw = sum(each.measured_kw for each in ours)
        spread_kw = sum(each.told_range_kw[1] - each.told_range_kw[0] for each in ours)
        suspect = max(demand_kw, battery_kw) < -2 * _FIRST_STEP_KW
        if self._battery_kw is None and not suspect:
            self._since = None
            return False
        self._since = min(self._since or now, now)
        step = max(timedelta(seconds=2 * blind_s), 2 * self._every, _SHORTEST_STEP)
        steps = self._steps_to_wait
        if self._battery_kw is not None:  # The export limit may let it down only by degrees.
            steps = 1 if spread_kw < _FIRST_STEP_KW / 2 else _LONGEST_WAIT
        if now - self._since < step * steps:
            return False
        gone_kw, step_kw = demand_kw - self._before[0], battery_kw - self._before[1]
        echoed = step_kw > _FIRST_STEP_KW / 2 and abs(gone_kw - step_kw) < _ECHOED * step_kw
        self._since, self._before = now, (demand_kw, battery_kw)
        if self._battery_kw is None:
            self._battery_kw = battery_kw + max(_FIRST_STEP_KW, -_FIRST_STEP * battery_kw)
        elif not echoed:
            self._battery_kw, self._steps_to_wait = None, _TRY_AGAIN_AFTER
        elif self._battery_kw:
            self._battery_kw = 0.0
        else:
            self._steps_to_wait = _SUSPECT_FOR
            return True
        return False
