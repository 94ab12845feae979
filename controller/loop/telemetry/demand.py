"""A bus's demand, from a meter whose value may be older than its stamp.

Demand is the meter plus the devices. Adding a device's new power to a meter's old value gives a
false demand, and answering that is what makes a loop swing. So the meter's value is taken to belong
to any instant of the blind time, and the demand moves only as far as that forces it to:

    demand = clip(last demand, meter + the least that the devices gave, meter + the most)

What devices do unasked, as PV under a cloud, moves the demand with it. That leaves what dispatch
must supply to the meter alone, whichever of the two readings is the later.
"""

from collections.abc import Mapping
from typing import NamedTuple

from controller.devices.device import Device
from controller.devices.meters import MeterReading
from controller.loop.telemetry.response import Contribution

_A_MOVE_KW, _A_SWING_KW = 0.1, 0.3
_SEEN, _UNSEEN = 0.15, 0.3
"""Shares of a move: what may be left of it in the demand, and what may show of it at the meter."""
_TRUST_AFTER_A_MISS = -4
_ECHOES_OF_HUNTING, _ECHOES_WITHIN_BLIND_TIMES = 3, 12
_STUCK_AFTER = 6
"""Blind times, and readings."""


class _Seen(NamedTuple):
    meter: MeterReading
    parts: Mapping[Device, Contribution]

    @property
    def meter_kw(self) -> float:
        return self.meter.power_kw or 0.0

    @property
    def devices_kw(self) -> float:
        return sum(part.measured_kw for part in self.parts.values())

    def drift_since(self, before: "_Seen") -> float:
        """A device that is lost or has returned counts as a change that nobody asked for."""
        old, new = before.parts, self.parts
        return sum(
            part.drift_kw - old[device].drift_kw if device in old else part.measured_kw
            for device, part in new.items()
        ) - sum(part.measured_kw for device, part in old.items() if device not in new)


class DemandEstimator:
    """Moves its estimate only as far as the readings force it. `docs/control.md` has the method."""

    def __init__(self) -> None:
        self.demand_kw = 0.0
        self.forced_kw = 0.0
        """The last change of the demand, if no device's own reading explains it."""
        self._last: _Seen | None = None
        self._last_metered: _Seen | None = None
        self._trust = 0
        """Above zero, the meter has shown that it is in step with the devices' readings."""
        self._echoes = _Echoes()

    def update(self, meter: MeterReading, parts: Mapping[Device, Contribution]) -> None:
        seen = _Seen(meter, parts)
        if self._last_metered is None or meter is not self._last_metered.meter:
            self._weigh_trust(seen)
            self._last_metered = seen
        least_kw = most_kw = paired_kw = seen.meter_kw + seen.devices_kw
        if self._trust <= 0 or not all(part.has_arrived for part in parts.values()):
            least_kw = seen.meter_kw + sum(part.least_kw for part in parts.values())
            most_kw = seen.meter_kw + sum(part.most_kw for part in parts.values())
        before_kw = self.demand_kw if self._last else paired_kw
        expected_kw = before_kw + (seen.drift_since(self._last) if self._last else 0.0)
        self.demand_kw, self._last = min(max(expected_kw, least_kw), most_kw), seen
        self.forced_kw = min(self.demand_kw - expected_kw, self.demand_kw - before_kw, key=abs)
        self._echoes.note(meter, self.forced_kw)

    def is_hunting(self, blind_s: float) -> bool:
        """True once for each bout in which the loop has answered its own moves, to and fro."""
        return self._echoes.add_up(blind_s * _ECHOES_WITHIN_BLIND_TIMES)

    def _weigh_trust(self, seen: _Seen) -> None:
        """A move that the meter misses ends the trust before a false demand is worked out."""
        if (before := self._last_metered) is None:
            return
        drift_kw, meter_kw = seen.drift_since(before), seen.meter_kw - before.meter_kw
        moved_kw = seen.devices_kw - before.devices_kw - drift_kw
        if abs(moved_kw) < _A_MOVE_KW:
            return
        if abs(meter_kw + drift_kw + moved_kw) < _SEEN * abs(moved_kw):
            self._trust = min(self._trust + 1, 1)
        elif min(abs(meter_kw), abs(meter_kw + drift_kw)) < _UNSEEN * abs(moved_kw):
            self._trust = _TRUST_AFTER_A_MISS


class _Echoes:
    """An echo is a change of the demand though the meter has not moved since the one before."""

    def __init__(self) -> None:
        self._meter_kw = self._swing_kw = 0.0
        self._times_s: list[float] = []
        self._was_upwards = False

    def note(self, meter: MeterReading, change_kw: float) -> None:
        meter_kw = meter.power_kw or 0.0
        self._swing_kw = max(self._swing_kw, abs(meter_kw - self._meter_kw))
        if abs(change_kw) < _A_SWING_KW:
            return
        is_echo = self._swing_kw < _SEEN * abs(change_kw)
        if is_echo and not (self._times_s and self._was_upwards == (change_kw > 0)):
            self._times_s = [*self._times_s[1 - _ECHOES_OF_HUNTING :], meter.time.timestamp()]
            self._was_upwards = change_kw > 0
        self._meter_kw, self._swing_kw = meter_kw, 0.0

    def add_up(self, within_s: float) -> bool:
        times_s = self._times_s
        if len(times_s) < _ECHOES_OF_HUNTING or abs(times_s[-1] - times_s[0]) > within_s:
            return False
        self._times_s = []
        return True


class StuckMeter:
    """Finds a meter that repeats all its values under fresh times, and so misses a move."""

    def __init__(self) -> None:
        self._values: dict[str, float] = {}
        self._changed_s = self._read_s = 0.0
        self._repeats = 0
        self._has_missed = False

    def check(self, meter: MeterReading, forced_kw: float, blind_s: float) -> bool:
        values, time_s = meter.measurements(), meter.time.timestamp()
        self._repeats, self._read_s = self._repeats + (time_s != self._read_s), time_s
        if values != self._values or time_s < self._changed_s:
            self._values, self._changed_s = values, time_s
            self._repeats, self._has_missed = 0, False
        same_s = time_s - self._changed_s
        self._has_missed |= same_s > blind_s > 0 and abs(forced_kw) > _A_SWING_KW
        return (
            self._has_missed and same_s > _STUCK_AFTER * blind_s and self._repeats >= _STUCK_AFTER
        )
