"""The demand and weather that a simulated site lives in."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from math import inf
from typing import NamedTuple

import numpy as np

from controller.devices.device import Device
from controller.inputs.scenario import Member
from controller.inputs.scenario.member import Source
from controller.inputs.series.series import Constant
from controller.runtime.clock import Clock
from solver.inputs import USUAL_AIR_C, Floats

INSTANT_H = 1e-6


class Ambient(NamedTuple):
    """At one time."""

    demand_kw: float
    irradiance_w_m2: float = 0.0
    air_c: float = USUAL_AIR_C
    heat_demand_kw: float = 0.0
    own: Mapping[str, float] = {}
    """The units' own series, by their keys."""

    def dimmed(self, device: Device, share: float) -> "Ambient":
        """With that share of the sun that a device measures."""
        suns = [key for key, measured in device.series().items() if measured.clearness is not None]
        own = {key: value * (share if key in suns else 1) for key, value in self.own.items()}
        on_field = share if "irradiance_w_m2" in suns else 1
        return self._replace(irradiance_w_m2=self.irradiance_w_m2 * on_field, own=own)


@dataclass
class Surroundings:
    """A member's series, read ahead in ticks of one length."""

    member: Member
    tick_s: float
    shift_s: float = 0.0
    """Added to the clock to give the time in the data, to replay another date."""
    last_s: float = inf
    """Later times count as this one, so that a run can end where its data does."""

    def __post_init__(self) -> None:
        self._first = 0
        self._rows: Floats = np.empty((0, 0))
        self._own: list[str] = []
        self._latest: tuple[int, Ambient] | None = None

    @classmethod
    def live(cls, member: Member, clock: Clock, replay_from: datetime | None) -> "Surroundings":
        """For a plant in real time."""
        return cls(member, 1.0, (replay_from - clock.now()).total_seconds() if replay_from else 0.0)

    def at(self, time_s: float) -> Ambient:
        """The means over the tick that holds the time. Raises `InputError` outside the data."""
        tick = int((min(time_s, self.last_s) + self.shift_s + 1e-6) // self.tick_s)
        if self._latest is None or self._latest[0] != tick:
            if not 0 <= tick - self._first < len(self._rows):
                self._read_ahead(tick)
            demand, sun, air, heat, *own = self._rows[tick - self._first].tolist()
            ambient = Ambient(demand, sun, air, heat, dict(zip(self._own, own, strict=True)))
            self._latest = tick, ambient
        return self._latest[1]

    def _read_ahead(self, tick: int) -> None:
        edges_s = (tick + np.arange(257)) * self.tick_s
        shared, usual = Ambient._fields[:-1], Ambient._field_defaults
        given = {name: Source(name, Constant(usual.get(name, 0.0))) for name in shared}
        given |= {key: s for key, s in self.member.sources.items() if not key.endswith("_per_kwh")}
        own = [key for key in given if key not in shared]
        sources = [given[key] for key in (*shared, *own)]
        rows = np.array([source.required.means(edges_s) for source in sources]).T
        known = np.isfinite(rows).all(axis=1)
        if not known[0]:
            for source in sources:
                source.over(edges_s[:2])
        self._first, self._own, self._rows = tick, own, rows[: known.argmin() or len(rows)]
