"""The detailed machine as a table over load, source temperature and air temperature."""

import functools
import math
from bisect import bisect_right
from dataclasses import dataclass, field

import numpy as np

from solver.thermo.fluids import fluid_name
from solver.thermo.machine import Machine, StalledError
from solver.thermo.sizing import CONDENSING_C, DESIGN_AIR_C, size_machine

_HOT_OFFSETS_K = (-40.0, -30.0, -20.0, -14.0, -7.0, 0.0, 10.0, 25.0, 50.0)
_AIR_C = (-10.0, 5.0, DESIGN_AIR_C, 26.0, 32.0, 38.0, 45.0)
_LOAD_STEPS = 10
_SOLVED_STEPS = 5


@dataclass(frozen=True)
class _Curve:
    """At one source and air temperature, as shares of the design point's power and heat."""

    most: float
    """Negative where even full load makes no power, so that the edge falls between two curves."""
    heats: tuple[float, ...]
    """At even steps from no load to `most`."""


_Blend = tuple[tuple[float, _Curve], ...]


@dataclass(frozen=True)
class Performance:
    """Temperatures outside the table are taken as those at its edge."""

    max_kw: float
    hot_c: float
    efficiency: float
    """At `max_kw`, `hot_c` and air at 20 C."""
    curves: tuple[tuple[_Curve, ...], ...] = field(repr=False)

    def most_kw(self, hot_c: float, air_c: float) -> float:
        """Never above `max_kw`, which is the generator's rating. 0 where the machine cannot run."""
        return self.max_kw * min(max(_most(self._around(hot_c, air_c)), 0.0), 1.0)

    def heat_kw(self, net_kw: float, hot_c: float, air_c: float) -> float:
        """The heat taken. Asked for more than `most_kw`, it takes the heat for `most_kw`."""
        blend = self._around(hot_c, air_c)
        most_kw = self.max_kw * _most(blend)
        if net_kw <= 0 or most_kw <= 0:
            return 0.0
        position = min(net_kw, self.max_kw, most_kw) / most_kw * _LOAD_STEPS
        step = min(int(position), _LOAD_STEPS - 1)
        below, above = _heat(blend, step), _heat(blend, step + 1)
        return (below + (position - step) * (above - below)) * self.max_kw / self.efficiency

    def net_kw(self, heat_kw: float, hot_c: float, air_c: float) -> float:
        """The inverse of `heat_kw`: 0 up to the no-load heat, and at most `most_kw`."""
        blend = self._around(hot_c, air_c)
        most_kw = self.max_kw * _most(blend)
        if most_kw <= 0:
            return 0.0
        heat = heat_kw * self.efficiency / self.max_kw
        step = bisect_right(range(_LOAD_STEPS), heat, key=lambda at: _heat(blend, at)) - 1
        if step < 0:
            return 0.0
        below, above = _heat(blend, step), _heat(blend, step + 1)
        position = step + (heat - below) / (above - below)
        return min(position / _LOAD_STEPS * most_kw, most_kw, self.max_kw)

    def part_load(self, min_kw: float, points: int = 4) -> list[tuple[float, float]]:
        """Evenly spaced (net_kw, heat_kw) of the running machine, at the design temperatures.

        So at 0 kW the heat is the no-load heat. If `min_kw` is `max_kw`, there is one pair.
        """
        if points < 2 or not 0 <= min_kw <= self.max_kw:
            raise ValueError(f"a map needs 2 points or more, and min_kw from 0 to {self.max_kw:g}")
        loads_kw = np.unique(np.linspace(min_kw, self.max_kw, points)).tolist()
        return [(kw, self.heat_kw(max(kw, 1e-300), self.hot_c, DESIGN_AIR_C)) for kw in loads_kw]

    def by_air(self, at_equal_heat: float) -> list[tuple[float, float]]:
        """The most output by air temperature, as a share.

        The generator caps it in the cold, so there the share is what gives the right gain at half
        load, if `at_equal_heat` of it comes from the same heat.
        """
        half_kw = self.heat_kw(self.max_kw / 2, self.hot_c, DESIGN_AIR_C)

        def share(air_c: float) -> float:
            if air_c >= DESIGN_AIR_C:
                return max(_most(self._around(self.hot_c, air_c)), 0.0)
            return 1 + (self.net_kw(half_kw, self.hot_c, air_c) / self.max_kw - 0.5) / at_equal_heat

        return [(air_c, round(share(air_c), 4)) for air_c in _AIR_C]

    def by_source(self) -> list[tuple[float, float]]:
        """The same by the source's temperature. Above 1 it makes up for warm air."""
        offsets_k = np.array([k for k in _HOT_OFFSETS_K if k >= -14])
        shares = np.array([_most(self._around(self.hot_c + k, DESIGN_AIR_C)) for k in offsets_k])
        # No steeper above the design point than below it, so that this point stays on the hull.
        shares = np.minimum(
            np.maximum.accumulate(shares), 1 + offsets_k * (shares[0] - 1) / offsets_k[0]
        )
        return list(
            zip((self.hot_c + offsets_k).tolist(), shares.clip(0).round(4).tolist(), strict=True)
        )

    def _around(self, hot_c: float, air_c: float) -> _Blend:
        """The four nearest curves, with their weights."""
        row, hotter = _locate(_HOT_OFFSETS_K, hot_c - self.hot_c)
        column, warmer = _locate(_AIR_C, air_c)
        below, above = self.curves[row], self.curves[row + 1]
        return (
            ((1 - hotter) * (1 - warmer), below[column]),
            ((1 - hotter) * warmer, below[column + 1]),
            (hotter * (1 - warmer), above[column]),
            (hotter * warmer, above[column + 1]),
        )


@functools.lru_cache(maxsize=1024)
def performance(
    fluid: str,
    max_kw: float,
    hot_c: float,
    efficiency: float | None = None,
    condensing_c: float = CONDENSING_C,
) -> Performance:
    """A machine that makes `max_kw` from `hot_c` with air at 20 C, at `efficiency` or its own.

    Machines with the same fluid and source share one table. Raises ValueError, with the reason,
    if the fluid cannot work at `hot_c`.
    """
    if not 0 <= max_kw < math.inf:
        raise ValueError(f"max_kw must be 0 or more, not {max_kw:g}")
    if efficiency is not None and not 0 < efficiency <= 1:
        raise ValueError(f"efficiency must be above 0 and at most 1, not {efficiency:g}")
    own_efficiency, curves = _tabulate(fluid_name(fluid), hot_c, condensing_c)
    return Performance(max_kw, hot_c, efficiency or own_efficiency, curves)


def _locate(axis: tuple[float, ...], value: float) -> tuple[int, float]:
    if value <= axis[0]:
        return 0, 0.0
    if value >= axis[-1]:
        return len(axis) - 2, 1.0
    index = bisect_right(axis, value) - 1
    return index, (value - axis[index]) / (axis[index + 1] - axis[index])


def _most(blend: _Blend) -> float:
    total = 0.0
    for weight, curve in blend:
        total += weight * curve.most
    return total


def _heat(blend: _Blend, step: int) -> float:
    total = 0.0
    for weight, curve in blend:
        total += weight * curve.heats[step]
    return total


@functools.lru_cache(maxsize=256)
def _tabulate(
    fluid: str, hot_c: float, condensing_c: float
) -> tuple[float, tuple[tuple[_Curve, ...], ...]]:
    """The design efficiency, and a curve for each source and air temperature.

    The sink of a warmer condenser is warmer than the air by as much.
    """
    machine, warmer_k = size_machine(fluid, hot_c, condensing_c), condensing_c - CONDENSING_C
    design_net_w, design_heat_w = load_curve(machine, hot_c, DESIGN_AIR_C + warmer_k)[-1]

    def curve(source_c: float, air_c: float) -> _Curve:
        nets_w, heats_w = zip(*load_curve(machine, source_c, air_c + warmer_k), strict=True)
        heats = np.interp(np.linspace(0, nets_w[-1], _LOAD_STEPS + 1), nets_w, heats_w)
        return _Curve(nets_w[-1] / design_net_w, tuple((heats / design_heat_w).tolist()))

    curves = tuple(tuple(curve(hot_c + k, air_c) for air_c in _AIR_C) for k in _HOT_OFFSETS_K)
    return design_net_w / design_heat_w, curves


def load_curve(machine: Machine, hot_c: float, air_c: float) -> list[tuple[float, float]]:
    """(net, heat) in W, both rising, from no load or just below it to full load."""
    try:
        point = machine.operate(hot_c, air_c)
    except StalledError:
        return [(0.0, 0.0)]
    fluid, found = machine.fluid, [(point.net_w, point.heat_in_w)]
    step_pa = math.inf
    for step in range(4 * _SOLVED_STEPS):
        if point.net_w <= 0:
            break
        high_pa = fluid.saturation(point.evaporating_c).pressure_pa
        lift_pa = high_pa - fluid.saturation(point.condensing_c).pressure_pa
        step_pa = min(step_pa, lift_pa / (2 if step else 2 * _SOLVED_STEPS))
        evaporating_c = fluid.saturation_at(high_pa - step_pa).temperature_c
        before_w = point.net_w
        try:
            point = machine.operate(hot_c, air_c, evaporating_c)
        except StalledError:
            break
        # A load that makes less than a lower one does, or takes less heat, is left out.
        found = [(point.net_w, point.heat_in_w)] + [
            (net, heat) for net, heat in found if net > point.net_w and heat > point.heat_in_w
        ]
        # Power is nearly linear in the pressure, so each step tells how long to make the next.
        if point.net_w < before_w:
            step_pa *= min(found[-1][0] / _SOLVED_STEPS / (before_w - point.net_w), 2)
    if (lowest := found[0])[0] > 0:  # It stalled first: go on down at the full load's efficiency.
        found.insert(0, (0.0, max(lowest[1] - lowest[0] * found[-1][1] / found[-1][0], 0.0)))
    return found
