"""A rig that is watched from the plant's side, second by second."""

from datetime import timedelta

import numpy as np

from simulators.faults.faults import Fault
from tests.support.rig import NOON, Rig
from tests.support.scenarios import BATTERY, scenario

SECOND = timedelta(seconds=1)
BIG_BATTERY = BATTERY | {
    "capacity_kwh": 100,
    "initial_kwh": 50,
    "charge_kw": 10,
    "discharge_kw": 10,
    "end_value_per_kwh": 0.1,
}
"""Its energy is worth more than the grid pays and less than it asks, so it holds the meter at 0."""
HUNGRY_BATTERY = BIG_BATTERY | {"initial_kwh": 0, "end_value_per_kwh": 0.5}
LATE_PLANT = {
    "meter_every": "7s",
    "meter_late": "1s",
    "battery_dead_time": "2.5s",
    "battery_deadband_kw": 0.1,
}


class Field(Rig):
    def __init__(self, folder, workers, site, start=NOON, **tables):
        super().__init__(scenario(folder, {"name": "a"} | site, **tables), workers, start)
        self.raised = {}
        """Each kind of alarm that has been raised so far."""
        self.changes = {}
        """To the site's surroundings: a value, or a function of the seconds since the start."""
        surroundings = self.plant._surroundings
        usual = surroundings.at

        def at(time_s):
            seconds = time_s - start.timestamp()
            now = {k: v(seconds) if callable(v) else v for k, v in self.changes.items()}
            ambient = usual(time_s)
            own = {key: now.pop(key, value) for key, value in ambient.own.items()}
            return ambient._replace(own=own, **now)

        surroundings.at = at

    def change(self, **ambient):
        self.plant.catch_up()
        self.changes |= ambient

    def strike(self, kind, device, lasts="24h", **keys):
        self.plant.catch_up()
        self.plant.faults.inject(Fault(kind=kind, device=device, lasts=lasts, **keys))

    async def run(self, seconds, bus="power_kw"):
        """What really passed the meter at the end of each second."""
        every_s, metered = self.scenario.controller.dispatch_every.total_seconds(), []
        for _ in range(seconds):
            if self.clock.monotonic() % every_s == 0:
                await self.links.tick(self.clock.now())
                self.raised |= self.alarms()
            self.clock.advance(SECOND)
            await self.endpoint.supervise()
            metered.append(getattr(self.plant.metered(), bus))
        return np.array(metered)
