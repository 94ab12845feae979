"""The states of a fluid below its critical pressure, from CoolProp's equations of state.

CoolProp is asked only for properties at a density and a temperature, which takes microseconds.
Its own searches from pressure and enthalpy are far slower, and fail for blends in places.
"""

import functools
import math
from typing import Any, NamedTuple

ZERO_C_IN_K = 273.15

Composition = tuple[tuple[str, float], ...]

_MOST_STEPS = 60
_SETTLED = 1e-9


class State(NamedTuple):
    temperature_c: float
    pressure_pa: float
    density_kg_m3: float
    enthalpy_j_kg: float
    entropy_j_kg_k: float
    heat_capacity_j_kg_k: float
    """At constant pressure. A wet state has that of its vapour, and likewise the speed of sound."""
    sound_m_s: float
    quality: float
    """The share of vapour by mass: 0 for any liquid and 1 for any dry vapour."""


class Saturation(NamedTuple):
    liquid: State
    vapour: State

    @property
    def temperature_c(self) -> float:
        return self.vapour.temperature_c

    @property
    def pressure_pa(self) -> float:
        return self.vapour.pressure_pa

    @property
    def latent_j_kg(self) -> float:
        return self.vapour.enthalpy_j_kg - self.liquid.enthalpy_j_kg

    def wet(self, quality: float) -> State:
        liquid, vapour, rest = self.liquid, self.vapour, 1 - quality
        return vapour._replace(
            density_kg_m3=1 / (quality / vapour.density_kg_m3 + rest / liquid.density_kg_m3),
            enthalpy_j_kg=quality * vapour.enthalpy_j_kg + rest * liquid.enthalpy_j_kg,
            entropy_j_kg_k=quality * vapour.entropy_j_kg_k + rest * liquid.entropy_j_kg_k,
            quality=quality,
        )

    def quality_at(self, entropy_j_kg_k: float) -> float:
        """Below 0 for a liquid, and above 1 for a superheated vapour."""
        lowest = self.liquid.entropy_j_kg_k
        return (entropy_j_kg_k - lowest) / (self.vapour.entropy_j_kg_k - lowest)


class Fluid:
    """A pure fluid, or an azeotropic blend taken as one. Not to be shared between threads."""

    def __init__(self, name: str, composition: Composition) -> None:
        from CoolProp import CoolProp

        self.name = name
        self._coolprop: Any = CoolProp
        self._is_blend = len(composition) > 1
        self._main = _equation_of_state(((composition[0][0], 1.0),))
        self._phase = _equation_of_state(composition)
        self._phase.specify_phase(CoolProp.iphase_gas)  # Skips the search for a second phase.
        critical_k, self.critical_pa = _critical_point(composition)
        self.critical_c = critical_k - ZERO_C_IN_K
        self.triple_c: float = self._phase.Ttriple() - ZERO_C_IN_K
        self.hottest_c: float = self._phase.Tmax() - ZERO_C_IN_K
        """Where the equation of state ends."""

    def saturation(self, temperature_c: float) -> Saturation:
        kelvin, main = temperature_c + ZERO_C_IN_K, self._main
        reduced = kelvin / (self.critical_c + ZERO_C_IN_K)
        main.update(self._coolprop.QT_INPUTS, 0, reduced * main.T_critical())
        liquid_kg_m3 = main.saturated_liquid_keyed_output(self._coolprop.iDmass)
        vapour_kg_m3 = main.saturated_vapor_keyed_output(self._coolprop.iDmass)
        if self._is_blend:
            liquid_kg_m3, vapour_kg_m3 = self._coexisting(kelvin, liquid_kg_m3, vapour_kg_m3)
        vapour = self._state(vapour_kg_m3, kelvin, quality=1.0)
        liquid = self._state(liquid_kg_m3, kelvin, quality=0.0)
        return Saturation(liquid._replace(pressure_pa=vapour.pressure_pa), vapour)

    def saturation_at(self, pressure_pa: float) -> Saturation:
        main = self._main
        main.update(self._coolprop.PQ_INPUTS, pressure_pa / self.critical_pa * main.p_critical(), 1)
        kelvin = main.T() / main.T_critical() * (self.critical_c + ZERO_C_IN_K)
        for _ in range(_MOST_STEPS):
            found = self.saturation(kelvin - ZERO_C_IN_K)
            miss = math.log(pressure_pa / found.pressure_pa)
            if abs(miss) < 1e-7:
                return found
            # The slope of the vapour pressure, by Clausius and Clapeyron.
            swell_m3_kg = 1 / found.vapour.density_kg_m3 - 1 / found.liquid.density_kg_m3
            kelvin += miss * found.pressure_pa * kelvin * swell_m3_kg / found.latent_j_kg
        raise self._unsolved()

    def at_temperature(self, isobar: Saturation, temperature_c: float) -> State:
        """At the pressure of `isobar`. At its boiling point, the vapour."""
        start = isobar.liquid if temperature_c < isobar.temperature_c else isobar.vapour
        return self._along(start, self._coolprop.iT, temperature_c + ZERO_C_IN_K)

    def at_enthalpy(self, isobar: Saturation, enthalpy_j_kg: float) -> State:
        quality = (enthalpy_j_kg - isobar.liquid.enthalpy_j_kg) / isobar.latent_j_kg
        if 0 <= quality <= 1:
            return isobar.wet(quality)
        start = isobar.liquid if quality < 0 else isobar.vapour
        return self._along(start, self._coolprop.iHmass, enthalpy_j_kg)

    def at_entropy(self, isobar: Saturation, entropy_j_kg_k: float) -> State:
        quality = isobar.quality_at(entropy_j_kg_k)
        if 0 <= quality <= 1:
            return isobar.wet(quality)
        start = isobar.liquid if quality < 0 else isobar.vapour
        return self._along(start, self._coolprop.iSmass, entropy_j_kg_k)

    def expanded(self, vapour: State, volume_ratio: float) -> State:
        """The vapour after it has grown by `volume_ratio` at constant entropy."""
        density_kg_m3, entropy = vapour.density_kg_m3 / volume_ratio, vapour.entropy_j_kg_k
        kelvin, phase = vapour.temperature_c + ZERO_C_IN_K, self._phase
        for _ in range(_MOST_STEPS):
            phase.update(self._coolprop.DmassT_INPUTS, density_kg_m3, kelvin)
            step = (entropy - phase.smass()) / phase.cvmass()
            kelvin *= math.exp(step)
            if abs(step) < 1e-6:
                break
        dry = self._state(density_kg_m3, kelvin, quality=1.0)
        if dry.temperature_c >= self.critical_c - 1:
            return dry
        coldest_c = max(dry.temperature_c, self.triple_c)
        if density_kg_m3 <= self.saturation(coldest_c).vapour.density_kg_m3:
            return dry

        from scipy.optimize import brentq

        def wet(temperature_c: float) -> State:
            saturation = self.saturation(temperature_c)
            return saturation.wet(saturation.quality_at(entropy))

        if wet(coldest_c).density_kg_m3 >= density_kg_m3:  # It would freeze: stop at that point.
            return wet(coldest_c)
        warmest_c = min(vapour.temperature_c, self.critical_c - 1)
        return wet(
            brentq(lambda c: 1 / wet(c).density_kg_m3 - 1 / density_kg_m3, coldest_c, warmest_c)
        )

    def _state(self, density_kg_m3: float, kelvin: float, quality: float) -> State:
        phase = self._phase
        phase.update(self._coolprop.DmassT_INPUTS, density_kg_m3, kelvin)
        return State(
            kelvin - ZERO_C_IN_K,
            phase.p(),
            density_kg_m3,
            phase.hmass(),
            phase.smass(),
            phase.cpmass(),
            phase.speed_sound(),
            quality,
        )

    def _along(self, start: State, key: Any, target: float) -> State:
        """Newton's method, from a saturated state along its isobar until `key` is `target`."""
        names, phase, slope = self._coolprop, self._phase, self._phase.first_partial_deriv
        density, kelvin = start.density_kg_m3, start.temperature_c + ZERO_C_IN_K
        for _ in range(_MOST_STEPS):
            phase.update(names.DmassT_INPUTS, density, kelvin)
            miss_pa = start.pressure_pa - phase.p()
            miss = target - phase.keyed_output(key)
            a = slope(names.iP, names.iDmass, names.iT)
            b = slope(names.iP, names.iT, names.iDmass)
            c = slope(key, names.iDmass, names.iT)
            d = slope(key, names.iT, names.iDmass)
            denser = (miss_pa * d - miss * b) / (a * d - b * c) / density
            warmer = (miss * a - miss_pa * c) / (a * d - b * c) / kelvin
            size = max(abs(denser), abs(warmer))
            damping = 0.2 / max(size, 0.2)
            density *= 1 + damping * denser
            kelvin *= 1 + damping * warmer
            if size**2 < _SETTLED:
                return self._state(density, kelvin, start.quality)._replace(
                    pressure_pa=start.pressure_pa
                )
        raise self._unsolved()

    def _coexisting(self, kelvin: float, liquid: float, vapour: float) -> tuple[float, float]:
        """From two guesses, the densities that have equal pressure and equal Gibbs energy."""
        names, phase = self._coolprop, self._phase

        def look(density_kg_m3: float) -> tuple[float, float, float]:
            phase.update(names.DmassT_INPUTS, density_kg_m3, kelvin)
            stiffness = phase.first_partial_deriv(names.iP, names.iDmass, names.iT)
            return phase.p(), phase.gibbsmass(), stiffness

        for _ in range(_MOST_STEPS):
            liquid_pa, liquid_gibbs, liquid_stiffness = look(liquid)
            vapour_pa, vapour_gibbs, vapour_stiffness = look(vapour)
            gap = liquid_gibbs - vapour_gibbs + vapour_pa / vapour - liquid_pa / liquid
            common_pa = gap / (1 / vapour - 1 / liquid)
            step = (common_pa - vapour_pa) / vapour_stiffness
            liquid += (common_pa - liquid_pa) / liquid_stiffness
            vapour += step
            if (step / vapour) ** 2 + (
                (common_pa - liquid_pa) / liquid_stiffness / liquid
            ) ** 2 < _SETTLED:
                return liquid, vapour
        raise self._unsolved()

    def _unsolved(self) -> ValueError:
        return ValueError(f"the equation of state of {self.name} has no solution at this state")


def _equation_of_state(composition: Composition) -> Any:
    from CoolProp import CoolProp

    equation = CoolProp.AbstractState("HEOS", "&".join(name for name, _ in composition))
    if len(composition) > 1:
        equation.set_mass_fractions([share for _, share in composition])
    return equation


@functools.cache
def _critical_point(composition: Composition) -> tuple[float, float]:
    """In K and Pa."""
    equation = _equation_of_state(composition)
    if len(composition) == 1:
        return equation.T_critical(), equation.p_critical()
    return max((point.T, point.p) for point in equation.all_critical_points() if point.stable)
