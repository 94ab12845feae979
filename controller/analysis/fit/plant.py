"""The part load, the tank and the collector curve that a log shows, or why it cannot tell."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from controller.analysis.fit.log import Log
from controller.analysis.fit.regression import Finding, Regression, Shown, regress, rms
from controller.devices.collector import TankTable
from controller.devices.orc.reading import TANK_SENSORS
from controller.devices.table import first
from controller.inputs.scenario import Member
from solver.assets import Collector, HeatSource, HotWater, Orc, Site, SolarHeat, Tank
from solver.assets.orc.machine import AT_EQUAL_HEAT
from solver.inputs import USUAL_AIR_C, Floats

_ENOUGH_SPELLS, _ENOUGH_POINTS = 12, 3
_MOST_ERROR = 0.15
"""Held out, as a share of what is fitted. More is no fit."""
_BRIGHT_W_M2, _DARK_W_M2 = 300.0, 5.0
_LONGEST_SPELL_H = 1.01


class _CannotTellError(Exception):
    """With the reason, and what would help."""


def fit_plant(member: Member, orc: Orc, log: Log) -> list[Finding]:
    site, tank = member.site, first(TankTable, member.table.units)
    plant = _Plant(site, orc, log, tank.capacity_kwh if tank else 0.0)
    fits = [("part load", "orc", plant.part_load)]
    if plant.tank.capacity_kwh:
        fits += [("tank loss", "tank", plant.loss), ("tank capacity", "tank", plant.capacity)]
    fits += [("collector curve", "collector", plant.collector)] * bool(site.get(Collector))
    findings = []
    for name, table, fit in fits:
        try:
            findings.append(fit(Finding(name, table)))
        except _CannotTellError as reason:
            findings.append(Finding(name, table, note=str(reason)))
    return findings


@dataclass(frozen=True, eq=False)
class _Plant:
    """Its arrays are by spell."""

    site: Site
    orc: Orc
    log: Log
    written_kwh: float
    """The tank's capacity in the scenario, which the collectors' `limit_c` does not cut."""

    def part_load(self, finding: Finding) -> Finding:
        """Net power is a curve over the heat, which the air moves up or down."""
        orc, log, metered = self.orc, self.log, self.log.has("heat_in_kw")
        heat_kw = self._mean("heat_in_kw") if metered else self._heat_by_balance_kw()
        net_kw, air_c = self._mean("power_kw"), self._air_c
        rows = self._running & (heat_kw > net_kw)
        if np.nansum(net_kw) < 0:
            raise _CannotTellError("power_kw is mostly below 0; what the ORC makes must be above")
        self._need(rows, "in which the ORC runs steadily, with less power than heat")
        net_kw, heat_kw, air_c = net_kw[rows], heat_kw[rows], air_c[rows]
        if np.ptp(np.percentile(net_kw, [2, 98])) < 0.2 * net_kw.max():
            raise _CannotTellError(
                f"it ran only near {np.median(net_kw):.3g} kW, at an efficiency of "
                f"{np.median(net_kw / heat_kw):.3g}; hold other loads for a few hours each"
            )
        scaled, warmer = heat_kw / heat_kw.max(), air_c - USUAL_AIR_C
        sides = {
            edge: k
            for edge, k in ((warmer.min(), warmer.clip(max=0)), (warmer.max(), warmer.clip(0)))
            if np.ptp(k) > 5
        }
        forms = [
            (degree, airs)
            for airs in ({}, sides)
            for degree in (1, 2)
            if len(net_kw) > 2 * (degree + len(airs))
        ]
        fits = [
            regress(np.column_stack([*airs.values(), np.vander(scaled, degree + 1)]), net_kw)
            for degree, airs in forms
        ]
        fit, (_, airs) = min(
            zip(fits, forms, strict=True),
            key=lambda each: (
                each[0].error * 1.15 ** len(each[0].weights) + 1e-6 * len(each[0].weights)
            ),
        )
        _check(fit, net_kw, "power does not follow the heat")

        grid = np.linspace(scaled.min(), 1, 50)
        curve_kw = np.polyval(fit.weights[len(airs) :], grid)
        if (np.diff(curve_kw) <= 0).any():
            raise _CannotTellError(
                "power does not rise with the heat throughout; check both columns"
            )
        lowest_kw = orc.min_kw or float(net_kw[fit.kept].min())
        loads_kw = np.unique(np.linspace(min(lowest_kw, 0.8 * orc.max_kw), orc.max_kw, 4))
        slopes = np.diff(grid)[[0, -1]] / np.diff(curve_kw)[[0, -1]]
        beyond = (loads_kw - curve_kw[0]).clip(max=0) * slopes[0] + (loads_kw - curve_kw[-1]).clip(
            0
        ) * slopes[1]
        heats_kw = (np.interp(loads_kw, curve_kw, grid) + beyond) * heat_kw.max()
        if (heats_kw <= loads_kw).any():
            raise _CannotTellError(
                "the curve gives more power than heat at its lowest load; check the units"
            )
        keys: dict[str, object] = {
            "part_load": [[_short(p), _short(q)] for p, q in zip(loads_kw, heats_kw, strict=True)]
        }
        if airs:
            lost = {
                edge: weight * edge / (AT_EQUAL_HEAT * orc.max_kw)
                for edge, weight in zip(airs, fit.weights, strict=False)
            }
            keys["by_air"] = [
                [round(USUAL_AIR_C + k), _short(max(1 + share, 0))]
                for k, share in sorted((lost | {0: 0}).items())
            ]
        notes = ["in place of efficiency, min_kw and max_kw"]
        if not metered:
            notes.append("the heat is from the tank's balance, and rests on the collector's keys")
        if net_kw.max() < 0.85 * orc.max_kw or net_kw.min() > lowest_kw + 0.15 * orc.max_kw:
            notes.append(
                f"measured from {net_kw.min():.3g} to {net_kw.max():.3g} kW, and straight beyond"
            )
        if log.has("condenser_c"):
            notes.append(
                f"it condensed at about {np.nanmedian(self._mean('condenser_c')[rows]):.0f} C"
            )
        described_kw = np.minimum(orc.net_from(heat_kw, air_c), orc.max_kw)
        shown = _shown("Heat in, kW", "Net power, kW", fit, heat_kw, net_kw, described_kw)
        return replace(finding, keys=keys, note="; ".join(notes), shown=shown)

    def loss(self, finding: Finding) -> Finding:
        """From nights on which nothing draws on it."""
        level_kwh, rise_kw = self._balance
        rows = self._is_free & self._standing & (self._highest("irradiance_w_m2") <= _DARK_W_M2)
        self._need(rows, "in the dark, with heat in the tank and nothing drawing on it")
        level_kwh, fall_kw = level_kwh[rows], -rise_kw[rows]
        fit = regress(level_kwh[:, None], fall_kw)
        doubt = fit.error / np.sqrt(level_kwh @ level_kwh)
        if fit.weights[0] < -1e-4 or doubt > max(0.2 * fit.weights[0], 2e-4):
            raise _CannotTellError(
                "the level wanders more than it falls; log more nights with a full tank"
            )
        described_kw = -np.log1p(-self.tank.loss_per_hour) * level_kwh
        shown = _shown("Level, kWh", "Loss, kW", fit, level_kwh, fall_kw, described_kw)
        return replace(
            finding,
            keys={"loss_per_hour": _short(max(-np.expm1(-fit.weights[0]), 0.0), 2)},
            shown=shown,
        )

    def capacity(self, finding: Finding) -> Finding:
        """Where a level in kWh stops in the sun; or how far metered heat moves its temperature."""
        level_kwh, rise_kw = self._balance
        if not self.log.has("tank_kwh"):
            rows = self._is_free & self._running & np.isfinite(self._mean("heat_in_kw"))
            rows &= self._highest("irradiance_w_m2") <= _DARK_W_M2
            self._need(
                rows, "in the dark, in which the ORC draws on the tank and heat_in_kw is logged"
            )
            fall_kw, heat_kw = (
                -rise_kw[rows] - self._loss_per_h * level_kwh[rows],
                self._mean("heat_in_kw")[rows],
            )
            fit = regress(fall_kw[:, None], heat_kw)
            _check(fit, heat_kw, "the temperatures do not follow the heat that is drawn")
            shown = _shown(
                "Fall of the level as described, kW",
                "Heat drawn, kW",
                fit,
                fall_kw,
                heat_kw,
                fall_kw,
            )
            full_kwh = fit.weights[0] * self.written_kwh
            return replace(finding, keys={"capacity_kwh": _short(full_kwh)}, shown=shown)
        top_kwh = np.nanpercentile(level_kwh, 99)
        sunny = self._lowest("irradiance_w_m2") > _BRIGHT_W_M2
        rows = sunny & (level_kwh > 0.97 * top_kwh) & (abs(rise_kw) < 0.01 * top_kwh)
        if rows.sum() < _ENOUGH_POINTS or np.nanmin(level_kwh) > 0.8 * top_kwh:
            raise _CannotTellError(
                f"it was not seen to fill and stay full; it holds at least {top_kwh:.4g} kWh"
            )
        full_kwh = level_kwh[rows]
        fit = regress(np.ones((len(full_kwh), 1)), full_kwh)
        shown = _shown(
            "Spell",
            "Level when full, kWh",
            fit,
            np.flatnonzero(rows) * 1.0,
            full_kwh,
            0 * full_kwh + self.tank.capacity_kwh,
        )
        written_kwh = fit.weights[0] * self.written_kwh / self.tank.capacity_kwh
        return replace(finding, keys={"capacity_kwh": _short(written_kwh)}, shown=shown, unit="kWh")

    def collector(self, finding: Finding) -> Finding:
        """The field's heat is what the tank gains, loses and gives. `a2` is kept as it is."""
        field, (level_kwh, rise_kw) = self.site.get(Collector), self._balance
        assert field
        heat_kw = np.where(self._standing, 0.0, self._mean("heat_in_kw"))
        gained_kw = (rise_kw + self._loss_per_h * level_kwh) * (
            1 if self.log.has("tank_kwh") else self._larger
        ) + heat_kw
        rows = (
            self._is_free & (self._lowest("irradiance_w_m2") > _BRIGHT_W_M2 / 2) & (gained_kw > 0)
        )
        self._need(
            rows,
            "of sun on a part-full tank, with the ORC off or heat_in_kw logged",
        )
        inlet_c = self.orc.source_c(
            level_kwh / self._larger if self.log.has("tank_kwh") else level_kwh
        )
        above_k = ((field.inlet_c if inlet_c is None else inlet_c) - self._air_c).clip(0)[rows]
        sun, gained_kw = self._mean("irradiance_w_m2")[rows], gained_kw[rows]
        per_w_m2 = field.exchanger_efficiency * field.area_m2 / 1000
        kept_kw = per_w_m2 * field.a2 * above_k**2
        fit = regress(per_w_m2 * np.column_stack((sun, -above_k)), gained_kw + kept_kw)
        if fit.weights[1] < 0.05 or np.ptp(sun) < 200:
            kept_kw = kept_kw + per_w_m2 * field.a1 * above_k * (np.ptp(sun) < 200)
            fit = regress(per_w_m2 * sun[:, None], gained_kw + kept_kw)
        _check(fit, gained_kw, "the tank's gain does not follow the sun")
        if not 0 < fit.weights[0] <= 1:
            raise _CannotTellError(
                "the field would give more than the sun does; check area_m2 and the units"
            )
        a1 = fit.weights[1] if len(fit.weights) > 1 else field.a1 * (np.ptp(sun) < 200)
        described_kw = field.available_kw(sun, self._air_c[rows], level_kwh[rows]) + 0 * sun
        fit = fit._replace(held_out=fit.held_out - kept_kw[fit.kept])
        shown = _shown("Irradiance, W/m2", "Heat, kW", fit, sun, gained_kw, described_kw)
        keys: dict[str, object] = {"eta0": _short(fit.weights[0]), "a1": _short(a1)}
        return replace(finding, keys=keys, note="in place of efficiency", shown=shown)

    @property
    def tank(self) -> Tank:
        return self.site.get(Tank) or Tank(capacity_kwh=0.0)

    @cached_property
    def _loss_per_h(self) -> float:
        """As fitted, or else as described."""
        try:
            share = self.loss(Finding("", "")).keys["loss_per_hour"]
        except _CannotTellError:
            share = self.tank.loss_per_hour
        assert isinstance(share, float)
        return float(-np.log1p(-share))

    @cached_property
    def _larger(self) -> float:
        """The tank's true capacity over the scenario's, as far as the log tells."""
        try:
            capacity_kwh = self.capacity(Finding("", "")).keys["capacity_kwh"]
        except _CannotTellError:
            return 1.0
        assert isinstance(capacity_kwh, float)
        return capacity_kwh / self.written_kwh

    @cached_property
    def _balance(self) -> tuple[Floats, Floats]:
        """The tank's mean level, and how fast that rises until the next spell begins."""
        log, levels_kwh = self.log, self.log["tank_kwh"]
        layers_c = np.array([log[name] for name in TANK_SENSORS if log.has(name)])
        if not log.has("tank_kwh") and len(layers_c) and self.orc.source_by_level:
            empty_c, k_per_kwh = self.orc.source_by_level
            levels_kwh = (layers_c - empty_c).clip(0).mean(axis=0) / k_per_kwh
        if not self.tank.capacity_kwh:
            raise _CannotTellError("that needs a tank, whose level shows where the heat goes")
        if log.times_s is None or not np.isfinite(levels_kwh).any():
            raise _CannotTellError(
                "that needs times and tank_kwh, or tank_c with the tank's empty_c and full_c"
            )
        if self.site.all(Collector) and not log.has("irradiance_w_m2"):
            raise _CannotTellError("that needs irradiance_w_m2")
        begun_kwh, hours = (
            levels_kwh[log.firsts],
            np.diff(log.times_s[log.firsts], append=np.nan) / 3600,
        )
        rise_kwh = np.where(hours <= _LONGEST_SPELL_H, np.diff(begun_kwh, append=np.nan), np.nan)
        return begun_kwh + rise_kwh / 2, rise_kwh / hours

    @cached_property
    def _is_free(self) -> np.ndarray:
        """Where the tank is neither full nor empty, and only the sun and this ORC move it."""
        level_kwh, rise_kw = self._balance
        others = len(self.site.all(Orc)) > 1 or any(
            map(self.site.all, (HotWater, SolarHeat, HeatSource))
        )
        if others and not self.log.has("other_kw"):
            raise _CannotTellError(
                "other units feed the tank or draw on it; log their heat as other_kw"
            )
        assert self.log.times_s is not None
        swing_kwh = abs(rise_kw) * np.diff(self.log.times_s[self.log.firsts], append=np.nan) / 7200
        top_kwh = np.nanmax(level_kwh + swing_kwh, initial=0.0)
        inside = (level_kwh - swing_kwh > self.orc.stop_kwh + 0.02 * top_kwh) & (
            level_kwh + swing_kwh < 0.97 * top_kwh
        )
        return np.asarray(inside & ~(self.log.by_spell(abs(self.log["other_kw"]), np.maximum) > 0))

    def _heat_by_balance_kw(self) -> Floats:
        field = self.site.get(Collector)
        try:
            (level_kwh, rise_kw), free = self._balance, self._is_free
        except _CannotTellError as reason:
            raise _CannotTellError(
                f"the log has no heat_in_kw, and to work it out, {reason}"
            ) from None
        sun_kw = (
            field.available_kw(self._mean("irradiance_w_m2"), self._air_c, level_kwh)
            if field
            else 0.0
        )
        return np.where(free, sun_kw - rise_kw - self._loss_per_h * level_kwh, np.nan)

    @property
    def _running(self) -> np.ndarray:
        """Throughout the spell and the one before, so past its warm-up."""
        running = self._lowest("power_kw") > self.orc.max_kw / 50
        return running if self.log.times_s is None else running & np.append(False, running[:-1])

    @property
    def _standing(self) -> np.ndarray:
        standing = self._highest("power_kw") <= self.orc.max_kw / 50
        return np.asarray(standing & ~(self._highest("heat_in_kw") > self.orc.points[-1][1] / 50))

    @property
    def _air_c(self) -> Floats:
        return np.nan_to_num(self._mean("air_c"), nan=USUAL_AIR_C)

    def _mean(self, name: str) -> Floats:
        return self.log.by_spell(self.log[name])

    def _lowest(self, name: str) -> Floats:
        return self.log.by_spell(self.log[name], np.minimum)

    def _highest(self, name: str) -> Floats:
        return self.log.by_spell(self.log[name], np.maximum)

    def _need(self, rows: np.ndarray, what: str) -> None:
        enough, noun = (
            (_ENOUGH_POINTS, "rows") if self.log.times_s is None else (_ENOUGH_SPELLS, "spells")
        )
        if rows.sum() < enough:
            raise _CannotTellError(f"it takes {enough} {noun} {what}, and the log has {rows.sum()}")


def _check(fit: Regression, target: Floats, what: str) -> None:
    if fit.error > _MOST_ERROR * rms(target) or len(fit.kept) < 0.7 * len(target):
        raise _CannotTellError(
            f"{what} (held-out error {fit.error:.3g} kW); check the columns and units"
        )


def _shown(
    x_title: str, y_title: str, fit: Regression, x: Floats, y: Floats, described: Floats
) -> Shown:
    return Shown(x_title, y_title, x[fit.kept], y[fit.kept], fit.held_out, described[fit.kept])


def _short(value: float, digits: int = 4) -> float:
    return float(f"{value:.{digits}g}")
