"""A simulated site that notes every limit that it is told to break."""

from math import inf

from controller.devices.device import Device
from controller.devices.orc import ORC
from controller.inputs.scenario import Member
from controller.runtime.clock import Clock
from simulators.plant.site import SimulatedSite
from simulators.plant.surroundings import Ambient, Surroundings
from solver.assets import Orc

_ROUNDING_KW = 1e-3
_JITTER_S = 1.0


class Witness(SimulatedSite):
    """It goes by the scenario's figures and its own clock, not by what the endpoint believes."""

    def __init__(self, member: Member, clock: Clock) -> None:
        self._added_load_kw = 0.0
        super().__init__(member, Surroundings.live(member, clock, None), clock)
        self.breaches: list[str] = []
        self.told_kw = dict.fromkeys(self.ratings, 0.0)
        self._told_s = dict.fromkeys(self.ratings, clock.monotonic())
        self._orc_stopped_s = -inf

    def is_safe(self, device: Device) -> bool:
        return abs(self.told_kw[device] - self.ratings[device].safe_kw) <= _ROUNDING_KW

    def step_load(self, by_kw: float) -> None:
        self.catch_up()
        self._added_load_kw += by_kw

    def _ambient(self, time_s: float) -> Ambient:
        ambient = super()._ambient(time_s)
        return ambient._replace(demand_kw=ambient.demand_kw + self._added_load_kw)

    def set_power(self, device: Device, power_kw: float) -> None:
        now_s = self._clock.monotonic()
        rating = self.ratings[device]
        before_kw = self.told_kw[device]
        told = f"the {device} was told {power_kw:.2f} kW"
        if not rating.lowest_kw - _ROUNDING_KW <= power_kw <= rating.highest_kw + _ROUNDING_KW:
            self.breaches.append(f"{told}, past its rating")
        if _ROUNDING_KW < power_kw < rating.min_load_kw - _ROUNDING_KW:
            self.breaches.append(f"{told}, below its minimum load")
        most_kw = (rating.ramp_kw_per_s or inf) * (now_s - self._told_s[device] + _JITTER_S)
        if abs(power_kw) - max(abs(before_kw), rating.min_load_kw) > most_kw:
            self.breaches.append(f"{told}, faster than its ramp")
        if device == ORC:
            self._watch_orc(told, power_kw > 0, before_kw > 0, now_s)
        self.told_kw[device], self._told_s[device] = power_kw, now_s
        super().set_power(device, power_kw)

    def _watch_orc(self, told: str, on: bool, was_on: bool, now_s: float) -> None:
        assert self.orc
        if was_on and not on:
            self._orc_stopped_s = now_s
        if on and not was_on:
            rested_s = now_s - self._orc_stopped_s
            if self.orc.tripped:
                self.breaches.append(f"{told} while it was tripped")
            if rested_s < ORC.unit_in(self.member.site, Orc).min_down.total_seconds() / 2:
                self.breaches.append(f"{told} only {rested_s:.1f} s after it stopped")
