"""A plant's seconds of lateness on a fast clock, where each would take a whole tick."""

from dataclasses import dataclass, replace
from datetime import timedelta
from math import inf

from controller.inputs.scenario import Member, Scenario
from controller.inputs.scenario.tables import SimulatorTable
from solver.assets import Battery, Orc

_AT_ONCE = {
    key: SimulatorTable.model_fields[key].default
    for key in (
        "orc_ramp_kw_per_s",
        "battery_ramp_kw_per_s",
        "battery_dead_time",
        "meter_every",
        "meter_late",
        "device_every",
        "device_late",
        "sensor_delay",
        "pv_sleeps",  # Its last reading would pass for fresh for a tick or two.
        "pv_reports_available",  # Without it, the loop finds the sun by trying, tick by tick.
    )
}
_SHORTEST_BURST = timedelta(minutes=1)
_ROUND_TRIPS = 3
_TIME_CONSTANTS = 5


def without_lateness(scenario: Scenario) -> Scenario:
    members = (
        replace(member, simulator=member.simulator.model_copy(update=_AT_ONCE))
        for member in scenario.members
    )
    return replace(scenario, members=tuple(members))


@dataclass(frozen=True)
class Burst:
    """Ticks at the loop's real pace after each long one, until the plants have settled."""

    every: timedelta
    lasts: timedelta
    readings_last: timedelta
    sensor_delay: timedelta

    @classmethod
    def needed_by(cls, scenario: Scenario) -> "Burst | None":
        """None if all plants are prompt. The scenario has the loop's real timing."""
        members, settings = scenario.members, scenario.controller
        if not any(map(_is_slow, members)):
            return None
        return cls(
            settings.dispatch_every,
            max(_settles_in(member, settings.dispatch_every) for member in members),
            settings.readings_last,
            max(member.simulator.sensor_delay for member in members),
        )

    def ticks(self, long_tick: timedelta) -> list[tuple[timedelta, bool]]:
        """Each part of a long tick, and whether the loop runs at its start.

        Where it does not, the sensors are read, so that late readings are under way in time.
        """
        spare = max(-(-long_tick // self.every) - 1, 0)
        running = min(self.lasts // self.every, spare)
        reading = min(-(-self.sensor_delay // self.every), spare - running)
        coast = long_tick - (running + reading) * self.every
        return [*[(self.every, True)] * running, (coast, True), *[(self.every, False)] * reading]


def _is_slow(member: Member) -> bool:
    traits = member.simulator
    late = any(getattr(traits, key) != prompt for key, prompt in _AT_ONCE.items())
    return late or bool(traits.orc_warm_up or traits.orc_response)


def _settles_in(member: Member, every: timedelta) -> timedelta:
    traits, site = member.simulator, member.site
    age = max(traits.meter_every + traits.meter_late, traits.device_every + traits.device_late)
    round_trip = age + traits.sensor_delay + traits.battery_dead_time + every
    orc_kw = max((orc.max_kw for orc in site.all(Orc)), default=0.0)
    battery_kw = max(
        (each.charge_kw + each.discharge_kw for each in site.all(Battery)), default=0.0
    )
    ramp_s = orc_kw / (traits.orc_ramp_kw_per_s or inf) + battery_kw / (
        traits.battery_ramp_kw_per_s or inf
    )
    starting = traits.orc_warm_up + _TIME_CONSTANTS * traits.orc_response
    moving = timedelta(seconds=min(ramp_s, 86_400)) + starting
    return max(_SHORTEST_BURST, _ROUND_TRIPS * round_trip + moving)
