"""A phase-change store with an electric heater and a Stirling engine, after Mohiti and others.

Its state is enthalpy, so it is linear and exact across the phases, and its temperature follows.
The defaults are that paper's Table I.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import model_validator

from solver.dispatch.curves import Conversion, ValueCurves
from solver.dispatch.merit_order import NOTHING, Block, Offer
from solver.dispatch.moment import Controlled, Guide, Moment, Rank
from solver.dispatch.valuation import Valuation, Valued
from solver.inputs import Commodity, Floats
from solver.milp.expression import Factor
from solver.parameters import Efficiency, Fraction, NonNegative, Positive, Temperature
from solver.site.asset import Penalty, Range, Replay, SiteModel, Store, Worth
from solver.state import UnitState


@dataclass(frozen=True)
class PhaseChangeState(UnitState, kind="phase_change"):
    phase_change_kwh: float = 0.0


class PhaseChange(Store, Controlled, Valued):
    kind, order, several, noun = "phase_change", 70, True, "phase-change store"
    flows, level, state_type = ("engine_kw", "heater_kw"), "phase_change_kwh", PhaseChangeState
    heat_flows = ("recovered_kw", "")
    in_advance = ("heater_kw", "engine_kw")
    doing, is_machine = ("running the engine", "heating the store"), True
    columns = ("heater_kw", "engine_kw", "engine_on", "recovered_kw", "phase_change_kwh")

    mass_kg: Positive = 3960.0
    """The mass of the material."""
    solid_kj_kg_k: Positive = 1.224
    """Its specific heat as a solid."""
    latent_kj_kg: Positive = 477.689
    """Its heat of melting."""
    liquid_kj_kg_k: Positive = 1.1
    """Its specific heat as a liquid."""
    lowest_c: Temperature = 549.85
    """Its temperature when empty, at which the heater keeps it."""
    melting_c: Temperature = 576.85
    """Where it melts."""
    melting_range_k: NonNegative = 1.0
    """The range over which it melts."""
    highest_c: Temperature = 589.85
    """Its temperature when full."""
    idle_loss_kw: NonNegative = 2.4
    """The heat that it loses."""
    heater_kw: Positive = 100.0
    """The heater's electric rating."""
    heater_efficiency: Efficiency = 0.95
    """Heat stored over power in."""
    max_kw: NonNegative = 12.3
    """The engine's rating."""
    min_kw: NonNegative = 3.5
    """Below this the engine is off."""
    engine_efficiency: Efficiency = 0.308
    """Power out over heat in."""
    recovered_share: Fraction = 0.5
    """The share of the engine's heat that goes to the heat bus."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _, solid_c, liquid_c, _ = self._corners_c
        if not (
            self._round_into("lowest_c", highest=solid_c)
            and self._round_into("highest_c", lowest=liquid_c)
        ):
            raise ValueError("the melting range must lie between lowest_c and highest_c")
        if not self._round_into("min_kw", highest=self.max_kw):
            raise ValueError(f"min_kw must be at most max_kw ({self.max_kw:g})")
        if not self._round_into("recovered_share", highest=1 - self.engine_efficiency):
            raise ValueError("engine_efficiency and recovered_share must add up to at most 1")
        if not self._round_into("idle_loss_kw", highest=self.heater_kw * self.heater_efficiency):
            raise ValueError("heater_kw must at least make up for idle_loss_kw")
        return self

    @property
    def phases_kwh(self) -> tuple[float, float, float]:
        """What it takes to warm the solid, to melt it, and to warm the liquid."""
        solid_k, _, liquid_k = np.diff(self._corners_c).tolist()
        per_kg = (self.solid_kj_kg_k * solid_k, self.latent_kj_kg, self.liquid_kj_kg_k * liquid_k)
        solid, latent, liquid = (self.mass_kg * kj_kg / 3600 for kj_kg in per_kg)
        return solid, latent, liquid

    @property
    def capacity_kwh(self) -> float:
        return sum(self.phases_kwh)

    @property
    def holding_kw(self) -> float:
        """The power that keeps an empty store at its lowest temperature."""
        return self.idle_loss_kw / self.heater_efficiency

    @property
    def rated_kw(self) -> Range:
        return -self.heater_kw, self.max_kw

    def temperature_c(self, level_kwh: Factor) -> Floats:
        return np.asarray(np.interp(level_kwh, np.cumsum([0, *self.phases_kwh]), self._corners_c))

    def residual_kw(self, engine_kw: float) -> float:
        return engine_kw * self.recovered_share / self.engine_efficiency

    def raise_penalty(self, penalty: Penalty) -> None:
        for efficiency in filter(None, (self.engine_efficiency, self.recovered_share)):
            penalty.outweigh(self.end_value_per_kwh, efficiency)

    def constrain(self, model: SiteModel) -> None:
        hours, held_kwh = model.inputs.hours, self.level_in(model.inputs.state)
        heater = model.variable(self.key("heater_kw"), upper=self.heater_kw)
        engine = model.variable(self.key("engine_kw"), upper=self.max_kw)
        level = model.variable(self.key("phase_change_kwh"), upper=max(self.capacity_kwh, held_kwh))
        stored = (
            heater * self.heater_efficiency - engine / self.engine_efficiency - self.idle_loss_kw
        )
        model.equal(level, level.earlier(initial=held_kwh) + stored * hours)
        on = model.binary(self.key("engine_on"))
        model.at_most(engine, on * self.max_kw)
        model.at_most(on * self.min_kw, engine)
        model.at_most(heater, (1.0 - on) * self.heater_kw)
        if model.inputs.heat_demand_kw is not None:
            recovered = model.variable(
                self.key("recovered_kw"), upper=self.residual_kw(self.max_kw)
            )
            model.at_most(recovered, engine * self.residual_kw(1.0))
            model.heat_kw += recovered
        model.power_kw += engine - heater
        model.may_go_short_kw = model.may_go_short_kw + self.holding_kw
        model.pay(level.last() * -(self.end_value_per_kwh or 0.0))

    def replay(self, replay: Replay) -> None:
        heater, engine, running, recovered, planned_kwh = self.columns_in(replay.schedule)
        on, held_kwh = running > 0.5, self.level_in(replay.inputs.state)
        replay.within("the store's heater", heater, 0, ~on * self.heater_kw)
        replay.within("the engine's load", engine, on * self.min_kw, on * self.max_kw)
        replay.within("recovered heat", recovered, 0, engine * self.residual_kw(1.0))
        stored = (
            heater * self.heater_efficiency - engine / self.engine_efficiency - self.idle_loss_kw
        )
        level = held_kwh + np.cumsum(stored * replay.inputs.hours)
        replay.within("the store's level", level, 0, max(self.capacity_kwh, held_kwh))
        replay.same("the store's energy balance", planned_kwh, level)
        replay.power_kw += engine - heater
        replay.heat_kw += recovered
        replay.may_go_short_kw = replay.may_go_short_kw + self.holding_kw
        replay.end_value += (self.end_value_per_kwh or 0.0) * float(level[-1])

    def earns_per_kwh(self, worth: Worth) -> float:
        return self.engine_efficiency * worth.power + self.recovered_share * worth.heat

    def curves(self, valuation: Valuation) -> ValueCurves:
        on = valuation.schedule[self.key("engine_on")][:, None, None]
        taken_kw = (-on * self.max_kw, (1 - on) * self.heater_kw - on * self.min_kw)
        band = (0.0, self.capacity_kwh)
        return valuation.of_store(self, self._conversion, taken_kw, band, self.idle_loss_kw)

    def offer(self, moment: Moment, guide: Guide) -> Offer:
        if self.unit not in guide.curves:
            return NOTHING
        range_kw = self._range_kw(moment, wanted=guide.planned(self.key("engine_on")) > 0.5)
        level_kwh = self.level_in(moment.now.state) - self.idle_loss_kw * moment.hours
        offer = moment.store_offer(guide, self, self._conversion, level_kwh, range_kw)
        # The curves leave out the engine's heat, so the plan has more of a say.
        offer = offer.leaning_to(guide.planned_kw(self), 0.1 * abs(guide.buy_per_kwh))
        return moment.steadied(self, offer, guide)

    def offer_by_rule(self, moment: Moment) -> Offer:
        low, high = self._range_kw(moment, wanted=moment.short_kw >= self.min_kw)
        return Offer(low, [Block(high, Rank.COSTLY if high > 0 else Rank.HEAT_LESS)])

    def unasked_kw(self, moment: Moment, bus: Commodity) -> float:
        return self.residual_kw(max(moment.told_kw[self.unit], 0.0)) if bus != self.bus else 0.0

    def _range_kw(self, moment: Moment, *, wanted: bool) -> Range:
        """The engine's if it is wanted and can run, and otherwise the heater's."""
        left_kw = self.level_in(moment.now.state) / moment.hours - self.idle_loss_kw
        most_kw = min(self.max_kw, left_kw * self.engine_efficiency)
        if moment.is_wanted(self, otherwise=wanted) and most_kw >= self.min_kw - 1e-6:
            return self.min_kw, max(most_kw, self.min_kw)
        room_kw = max(self.capacity_kwh / moment.hours - left_kw, 0.0) / self.heater_efficiency
        return -min(self.heater_kw, room_kw), min(left_kw / self.heater_efficiency, 0.0)

    @property
    def _conversion(self) -> Conversion:
        return Conversion(self.heater_efficiency, self.engine_efficiency)

    @property
    def _corners_c(self) -> list[float]:
        half_k = self.melting_range_k / 2
        return [self.lowest_c, self.melting_c - half_k, self.melting_c + half_k, self.highest_c]
