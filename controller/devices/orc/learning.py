"""Learns from an ORC's readings the heat that it takes, its field gives and its tank holds."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from math import inf, isnan, nan
from typing import NamedTuple
from zlib import crc32

import numpy as np

from controller.devices.collector import WEATHER, WeatherReading
from controller.devices.device import LONGEST_GAP, Device, Reading
from controller.devices.orc.evidence import MOST, Evidence
from controller.devices.orc.reading import OrcReading
from controller.devices.orc.runs import RunMeter
from solver.assets import Collector, HeatSource, Orc, Site, Tank
from solver.assets.orc.correction import Correction
from solver.inputs import USUAL_AIR_C
from solver.parameters import in_hours

_SPELL_H = 0.25
"""Readings count as their means over that long, in which the ORC neither starts nor stops."""
_SETTLES_IN = timedelta(minutes=5)
_NEARLY = 0.97
_AGREES = 0.05
"""A heat meter that is further from the ORC's curve says nothing about the field."""
_DIM = 0.1
"""Of the field's heat in full sun. Less says too little."""
_TRY_MORE, _TRY_AGAIN_S, _TRY_SOONER_S = 1.1, 7 * 86_400, 20 * 3600
"""The last is for a share below the scenario's, which a passing fault may have caused."""


class _Seen(NamedTuple):
    """At one reading, or as the mean of a spell. NaN is not known."""

    net_kw: float
    heat_in_kw: float
    air_c: float
    sun_kw: float
    """What the scenario's field would give."""
    level_kwh: float
    starved: float
    """1 while it gives less than it is told and says it can."""
    shared: float
    """1 while anything else puts heat into the loop, or takes it out."""


class LearningMeter(RunMeter):
    """The site's first ORC also learns for the field and the tank."""

    def __init__(self, device: Device, site: Site, readings_last: timedelta) -> None:
        super().__init__(device.unit_in(site, Orc), readings_last)
        self._device, self._is_first = device, site.all(Orc)[0].unit == device
        self._field, self._tank = site.get(Collector), site.get(Tank) or Tank(capacity_kwh=0.0)
        self._has_source = bool(site.get(HeatSource))
        described = (self._orc.points, self._orc.by_air, self._field, self._tank.capacity_kwh)
        self._blank = Evidence(f"{crc32(repr(described).encode()):08x}")
        self._correction, self._solved_from = Correction(), self._blank
        self._multiples: Mapping[str, float] = {}
        self._last: tuple[datetime, bool | None, _Seen] | None = None
        self._spell: list[tuple[float, _Seen, _Seen]] = []
        self._level_moved = False

    def corrected(self, site: Site) -> Site:
        correction = self._correction
        return site if correction == Correction() else correction.of_site(site, self._orc.name)

    @property
    def corrections(self) -> Mapping[str, float]:
        return self._multiples

    def learn(self, readings: Mapping[Device, Reading], now: datetime) -> bool:
        if isinstance(reading := readings.get(self._device), OrcReading) and self._orc.max_kw:
            self._gather(reading, readings)
        if self._evidence is self._solved_from:
            return False
        self._solved_from, before = self._evidence, self._correction
        self._correction = self._solved_from.correction(self._orc)
        if self._correction == before:
            return False
        multiples = self._correction.multiples(self._orc)
        self._multiples = {name: round(each, 3) for name, each in multiples.items() if each != 1}
        return True

    @property
    def _evidence(self) -> Evidence:
        kept = self.usage.evidence
        return kept if kept and kept.basis == self._blank.basis else self._blank

    def _gather(self, reading: OrcReading, readings: Mapping[Device, Reading]) -> None:
        if self._last and self._last[0] == reading.time:
            return
        running, seen = self._is_steadily_running(reading), self._seen(reading, readings)
        last, self._last = self._last, (reading.time, running, seen)
        if last is None or running != last[1]:
            self._spell = []
        if (
            last is None
            or running is None
            or not timedelta() < reading.time - last[0] <= LONGEST_GAP
        ):
            self._spell = []
            return
        self._spell.append((in_hours(reading.time - last[0]), last[2], seen))
        if sum(hours for hours, _, _ in self._spell) >= _SPELL_H - 1e-6:
            evidence = self._with_spell(self._evidence, reading, running=running)
            self.usage, self._spell = replace(self.usage, evidence=evidence), []

    def _is_steadily_running(self, reading: OrcReading) -> bool | None:
        """False if it stands, and None in between."""
        making = (reading.power_kw or 0.0) > self._orc.max_kw / 50
        if not (making or self._commanded_kw):
            return False
        warm = self.usage.orc_since(reading.time) >= self._orc.warm_up + _SETTLES_IN
        return True if making and warm else None

    def _seen(self, reading: OrcReading, readings: Mapping[Device, Reading]) -> _Seen:
        weather, air_c, sun_kw = readings.get(WEATHER), USUAL_AIR_C, nan
        for each in readings.values():
            air_c = known_c if (known_c := getattr(each, "air_c", None)) is not None else air_c
        level_kwh = (
            (nan if reading.tank_kwh is None else reading.tank_kwh)
            if self._tank.capacity_kwh
            else 0.0
        )
        if self._field and isinstance(weather, WeatherReading) and not isnan(level_kwh):
            as_described_kwh = level_kwh / (1 + self._correction.tank)
            sun_kw = float(
                self._field.available_kw(weather.irradiance_w_m2 or 0.0, air_c, as_described_kwh)
            )
        others = (r for d, r in readings.items() if d != self._device and "tank_kwh" in d.fields)
        shared = self._has_source or any(
            vars(r).get("draw_l_h") or vars(r)["power_kw"] for r in others
        )
        net_kw, limit_kw = (
            reading.power_kw or 0.0,
            inf if reading.limit_kw is None else reading.limit_kw,
        )
        starved = net_kw < _NEARLY * min(self._commanded_kw or 0.0, limit_kw)
        heat_kw = nan if reading.heat_in_kw is None else reading.heat_in_kw
        return _Seen(net_kw, heat_kw, air_c, sun_kw, level_kwh, starved, shared)

    def _with_spell(self, evidence: Evidence, reading: OrcReading, *, running: bool) -> Evidence:
        """A setpoint holds up to the reading that shows it, and the weather from the one before."""
        lengths, befores, afters = (np.array(each) for each in zip(*self._spell, strict=True))
        hours, known, full_kw = float(lengths.sum()), self._correction, self._full_sun_kw
        before, mean = (_Seen(*(lengths @ each / hours).tolist()) for each in (befores, afters))
        heat_kw, alone = mean.heat_in_kw if running else 0.0, not (before.shared or mean.shared)
        believed_kw = float(known.heat_kw(self._orc, mean.net_kw, mean.air_c)) * running
        levels_kwh = [self._spell[0][1].level_kwh, *(seen.level_kwh for *_, seen in self._spell)]
        doubted_kw = 0.0
        if self._tank.capacity_kwh and not np.isnan(levels_kwh).any():
            rise_kw = (levels_kwh[-1] - levels_kwh[0]) / hours
            rise_kw += before.level_kwh * self._tank.loss_per_hour
            if self._is_first:
                expected_kwh = (before.sun_kw * (1 + known.collector) - believed_kw) * hours * alone
                evidence = self._with_level(evidence, reading, levels_kwh, expected_kwh)
            if alone and self._is_between_ends(evidence, levels_kwh) and not isnan(before.sun_kw):
                agrees = abs(heat_kw - believed_kw) <= _AGREES * believed_kw
                if isnan(heat_kw):
                    more = evidence.more_sun
                    heat_kw = before.sun_kw * (1 + (more or 0.0)) - rise_kw
                    doubted_kw = before.sun_kw * (more is None and self._is_first)
                elif self._is_first and agrees and before.sun_kw > _DIM * full_kw:
                    gained_kw = rise_kw + heat_kw
                    evidence = evidence.with_sun(
                        before.sun_kw / full_kw, gained_kw / full_kw, hours
                    )
        elif running and alone and self._is_first and mean.sun_kw > _DIM * full_kw:
            evidence = self._without_a_tank(evidence, mean, reading.time.timestamp())
        if not running or isnan(heat_kw):
            return evidence
        return evidence.with_heat(self._orc, mean.net_kw, heat_kw, mean.air_c, hours, doubted_kw)

    def _is_between_ends(self, evidence: Evidence, levels_kwh: list[float]) -> bool:
        """A full tank hides the sun, and an empty one what the ORC would have taken."""
        capacity_kwh = self._tank.capacity_kwh
        lowest_kwh = self._orc.stop_kwh * (1 + self._correction.tank) + 0.02 * capacity_kwh
        top = min(evidence.highest_level, 1 + self._correction.tank) if self._is_first else 1.0
        return lowest_kwh < min(levels_kwh) and max(levels_kwh) < _NEARLY * top * capacity_kwh

    def _with_level(
        self, evidence: Evidence, reading: OrcReading, levels_kwh: list[float], rise_kwh: float
    ) -> Evidence:
        """It is full where it stops although it should rise. A level that never moves is stuck."""
        capacity_kwh = self._tank.capacity_kwh
        lowest, highest = min(levels_kwh) / capacity_kwh, max(levels_kwh) / capacity_kwh
        moved, self._level_moved = self._level_moved, highest - lowest > 0.01
        evidence = replace(evidence, highest_level=max(highest, 0.9999 * evidence.highest_level))
        if by_temperature_kwh := reading.level_by_temperature_kwh(self._orc):
            warm = by_temperature_kwh > 0.3 * capacity_kwh and self._level_moved
            return (
                evidence.with_full_level(levels_kwh[-1] / by_temperature_kwh) if warm else evidence
            )
        stopped = moved and not self._level_moved and rise_kwh > 0.04 * capacity_kwh
        overfull = (moved or self._level_moved) and lowest * _NEARLY > 1 + self._correction.tank
        at_the_top = stopped and highest >= _NEARLY * evidence.highest_level
        return evidence.with_full_level(highest) if at_the_top or overfull else evidence

    def _without_a_tank(self, evidence: Evidence, mean: _Seen, time_s: float) -> Evidence:
        """The setpoint hides any more sun, so a unit that never runs short is asked for more."""
        heat_kw = float(self._correction.heat_kw(self._orc, mean.net_kw, mean.air_c))
        share = (heat_kw if isnan(mean.heat_in_kw) else mean.heat_in_kw) / mean.sun_kw
        if not 1 / (1 + MOST) <= share <= 1 + MOST:
            return evidence
        if mean.starved > _NEARLY:
            return replace(
                evidence, sun_share=(evidence.sun_share + share) / 2, starved_at_s=time_s
            )
        wait_s = _TRY_AGAIN_S if evidence.sun_share >= _NEARLY else _TRY_SOONER_S
        if share >= _NEARLY * evidence.sun_share and abs(time_s - evidence.starved_at_s) > wait_s:
            return replace(evidence, sun_share=_TRY_MORE * share)
        return evidence

    @property
    def _full_sun_kw(self) -> float:
        return self._field.area_m2 * self._field.efficiency if self._field else 0.0
