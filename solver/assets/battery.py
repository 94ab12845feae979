"""A battery with conversion losses, wear and capacity fade."""

from typing import Self

import numpy as np
from pydantic import model_validator

from solver.assets.asset import Asset, Penalty, Replay, SiteModel
from solver.inputs import SiteState
from solver.parameters import Efficiency, Fraction, NonNegative, Positive, Signed


class Battery(Asset):
    columns = ("charge_kw", "discharge_kw", "battery_kwh")

    capacity_kwh: NonNegative
    min_kwh: NonNegative = 0.0
    max_kwh: NonNegative | None = None
    charge_kw: NonNegative
    discharge_kw: NonNegative
    charge_efficiency: Efficiency = 1.0
    discharge_efficiency: Efficiency = 1.0
    wear_per_kwh: NonNegative = 0.0
    end_value_per_kwh: Signed | None = None
    fade: Fraction | None = None
    lifetime_throughput_kwh: Positive | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self._round_into("max_kwh", highest=self.capacity_kwh):
            raise ValueError(f"max_kwh must be at most capacity_kwh ({self.capacity_kwh:g})")
        if not self._round_into("min_kwh", highest=self.top_kwh):
            raise ValueError(f"min_kwh must be at most max_kwh and capacity_kwh ({self.top_kwh:g})")
        if (self.fade is None) != (self.lifetime_throughput_kwh is None):
            raise ValueError("fade and lifetime_throughput_kwh go together; give both or neither")
        return self

    @property
    def top_kwh(self) -> float:
        return self.capacity_kwh if self.max_kwh is None else self.max_kwh

    @property
    def fade_per_kwh(self) -> float:
        """The kWh of capacity lost for each kWh discharged."""
        if self.fade is None or self.lifetime_throughput_kwh is None:
            return 0.0
        return self.capacity_kwh * self.fade / self.lifetime_throughput_kwh

    def usable_kwh(self, state: SiteState) -> float:
        """The capacity that is left, which is at least what the battery is measured to hold."""
        if state.state_of_health is not None:
            usable = self.capacity_kwh * state.state_of_health
        else:
            usable = self.capacity_kwh - self.fade_per_kwh * state.discharged_kwh
        return max(usable, state.battery_kwh)

    def band_kwh(self, state: SiteState) -> tuple[float, float]:
        """The lowest and highest level allowed, widened to include the measured one."""
        ceiling = max(min(self.top_kwh, self.usable_kwh(state)), state.battery_kwh)
        return min(self.min_kwh, state.battery_kwh), ceiling

    def raise_penalty(self, penalty: Penalty) -> None:
        penalty.outweigh(self.end_value_per_kwh, self.discharge_efficiency)

    def constrain(self, model: SiteModel) -> None:
        self.raise_penalty(model.unserved)
        hours, state = model.inputs.hours, model.inputs.state
        floor, ceiling = self.band_kwh(state)
        charge = model.variable("charge_kw", upper=self.charge_kw)
        discharge = model.variable("discharge_kw", upper=self.discharge_kw)
        level = model.variable("battery_kwh", lower=floor, upper=ceiling)

        stored = charge * self.charge_efficiency - discharge / self.discharge_efficiency
        model.equal(level, level.earlier(initial=state.battery_kwh) + stored * hours)
        model.never_both(charge, discharge)
        if self.fade_per_kwh:
            discharged = model.variable("discharged_kwh")
            model.equal(discharged, discharged.earlier() + discharge * hours)
            model.at_most(level, self.usable_kwh(state) - discharged * self.fade_per_kwh)

        model.power_kw += discharge - charge
        model.pay((charge + discharge) * self.wear_per_kwh * hours)
        model.pay(level.last() * -(self.end_value_per_kwh or 0.0))

    def replay(self, replay: Replay) -> None:
        self.raise_penalty(replay.unserved)
        hours, state = replay.inputs.hours, replay.inputs.state
        charge, discharge = replay.schedule.charge_kw, replay.schedule.discharge_kw
        replay.within("charging", charge, 0, self.charge_kw)
        replay.within("discharging", discharge, 0, self.discharge_kw)
        replay.never_both("charging and discharging", charge, discharge)

        stored = charge * self.charge_efficiency - discharge / self.discharge_efficiency
        level = state.battery_kwh + np.cumsum(stored * hours)
        floor, ceiling = self.band_kwh(state)
        usable = self.usable_kwh(state) - self.fade_per_kwh * np.cumsum(discharge * hours)
        replay.within("the battery's level", level, floor, np.minimum(ceiling, usable))
        replay.same("the battery's energy balance", replay.schedule.battery_kwh, level)

        replay.power_kw += discharge - charge
        replay.running_cost += self.wear_per_kwh * replay.energy(charge + discharge)
        replay.end_value += (self.end_value_per_kwh or 0.0) * float(level[-1])
        if not self.min_kwh - 1e-6 <= state.battery_kwh <= self.top_kwh + 1e-6:
            replay.flags.append(
                f"the battery starts at {state.battery_kwh:.4g} kWh, "
                f"outside {self.min_kwh:g} to {self.top_kwh:g} kWh"
            )
