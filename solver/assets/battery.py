"""A battery with conversion losses, wear and capacity fade."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import model_validator

from solver.dispatch.curves import Conversion, Taper, ValueCurves
from solver.dispatch.merit_order import NOTHING, Block, Offer
from solver.dispatch.moment import TIE_BREAK, WORTH_A_MOVE, Controlled, Guide, Moment, Rank
from solver.dispatch.valuation import Source, Valuation, Valued
from solver.inputs import Floats, Inputs
from solver.milp.expression import Expression, Factor
from solver.parameters import LARGEST, Efficiency, Fraction, NonNegative, Positive
from solver.schedule import Schedule
from solver.site.asset import Asset, Penalty, Range, Replay, SiteModel, Sizable, Store, Worth
from solver.site.grid_rules import check_import, keep_from_export, keep_from_import, taken_beyond
from solver.state import SiteState, UnitState

_TOP_UP_BELOW, _TOP_UP_AT = 0.005, 0.2
"""Shares of its capacity below its band, and of its charging power."""
_AS_GOOD = 1.25 * WORTH_A_MOVE
"""A share of the price. It is more than holds a setpoint, so that a tie never keeps an old one."""


@dataclass(frozen=True)
class BatteryState(UnitState, kind="battery"):
    battery_kwh: float = 0.0
    discharged_kwh: float = 0.0
    """What it has delivered in its life."""
    state_of_health: float | None = None
    """Measured share of its capacity that is left. Overrides the estimate from fade."""


class Battery(Store, Controlled, Valued):
    """Powers are at the site's bus and levels in the cells. Wear is paid on both directions."""

    kind, order, several, state_type = "battery", 40, True, BatteryState
    columns = ("charge_kw", "discharge_kw", "battery_kwh")
    flows, level = ("discharge_kw", "charge_kw"), "battery_kwh"
    in_advance, size = ("charge_kw", "discharge_kw"), Sizable("capacity_kwh", "kWh")
    doing, moves_together, is_dc = ("discharging", "charging"), True, True

    capacity_kwh: NonNegative
    """What it holds when it is new and full."""
    min_kwh: NonNegative = 0.0
    """The lowest level that plans go to."""
    max_kwh: NonNegative | None = None
    """The highest level that plans go to. Default: the capacity."""
    charge_kw: NonNegative
    """The most that it takes."""
    discharge_kw: NonNegative
    """The most that it gives."""
    charge_efficiency: Efficiency = 1.0
    """The share of what it takes that is stored."""
    discharge_efficiency: Efficiency = 1.0
    """The share of what leaves the cells that is delivered."""
    wear_per_kwh: NonNegative = 0.0
    """The cost of each kWh in, and of each kWh out."""
    fade: Fraction | None = None
    """The share of its capacity that is lost over `lifetime_throughput_kwh`."""
    lifetime_throughput_kwh: Positive | None = None
    """The discharge after which it has lost `fade`."""
    standby_kw: NonNegative = 0.0
    """What drains from the cells, whatever it does."""
    taper: Fraction = 0.0
    """The top share of its capacity, over which the most that it can charge falls evenly to 0."""
    grid_charging: bool = True
    """False forbids it to charge while the site imports."""
    grid_export: bool = True
    """False forbids it to discharge while the site exports."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self._round_into("max_kwh", highest=self.capacity_kwh):
            raise ValueError(f"max_kwh must be at most capacity_kwh ({self.capacity_kwh:g})")
        if not self._round_into("min_kwh", highest=self.top_kwh):
            raise ValueError(f"min_kwh must be at most max_kwh and capacity_kwh ({self.top_kwh:g})")
        if (self.fade is None) != (self.lifetime_throughput_kwh is None):
            raise ValueError("fade and lifetime_throughput_kwh go together; give both or neither")
        if self.upkeep_kw > self.charge_kw:
            most_kw = self.charge_kw * self.charge_efficiency
            raise ValueError(f"standby_kw must be at most what charging puts in ({most_kw:g})")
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

    @property
    def rated_kw(self) -> Range:
        return -self.charge_kw, self.discharge_kw

    @property
    def upkeep_kw(self) -> float:
        return self.standby_kw / self.charge_efficiency

    @property
    def takes_from_the_grid(self) -> bool:
        return self.grid_charging

    @property
    def gives_to_the_grid(self) -> bool:
        return self.grid_export

    def usable_kwh(self, state: BatteryState) -> float:
        """The capacity that is left, which is at least what the battery is measured to hold."""
        if state.state_of_health is not None:
            usable = self.capacity_kwh * state.state_of_health
        else:
            usable = self.capacity_kwh - self.fade_per_kwh * state.discharged_kwh
        return max(usable, state.battery_kwh)

    def band_kwh(self, state: BatteryState) -> tuple[float, float]:
        """The lowest and highest level allowed, widened to include the measured one."""
        ceiling = max(min(self.top_kwh, self.usable_kwh(state)), state.battery_kwh)
        return min(self.min_kwh, state.battery_kwh), ceiling

    def raise_penalty(self, penalty: Penalty) -> None:
        penalty.outweigh(self.end_value_per_kwh, self.discharge_efficiency)

    def constrain(self, model: SiteModel) -> None:
        hours, state = model.inputs.hours, self._state(model.inputs.state)
        floor, ceiling = self.band_kwh(state)
        built, is_sized = model.built.get(self.unit, 1.0), self.unit in model.built
        charge = model.variable(self.key("charge_kw"), upper=self.charge_kw)
        discharge = model.variable(self.key("discharge_kw"), upper=self.discharge_kw)
        level = model.variable(
            self.key("battery_kwh"), lower=0.0 if is_sized else floor, upper=ceiling
        )
        if is_sized and floor:  # Its band grows with its size.
            model.at_most(model.built[self.unit] * floor, level)

        stored = charge * self.charge_efficiency - discharge / self.discharge_efficiency
        if self.standby_kw:
            stored -= built * self._drain_kw(model.inputs)
            model.may_go_short_kw = model.may_go_short_kw + self.upkeep_kw
        model.equal(level, level.earlier(initial=state.battery_kwh) + stored * hours)
        model.never_both(charge, discharge)
        filling = charge
        if self.standby_kw and len(self._team(model.units)) > 1:
            filling = taken_beyond(model, [self], Expression(constant=self.upkeep_kw))
        for other_filling, other_discharge in model.flows_of[self.kind]:
            model.never_both(filling, other_discharge)
            model.never_both(other_filling, discharge)
        model.flows_of[self.kind].append((filling, discharge))
        if self._taper_kwh:
            tapering = (built * self.usable_kwh(state) - level) * (self.charge_kw / self._taper_kwh)
            model.at_most(charge, tapering + self.upkeep_kw)
        if self.fade_per_kwh:
            discharged = model.variable(self.key("discharged_kwh"))
            model.equal(discharged, discharged.earlier() + discharge * hours)
            model.at_most(level, self.usable_kwh(state) - discharged * self.fade_per_kwh)

        model.power_kw += discharge - charge
        model.pay((charge + discharge) * self.wear_per_kwh * hours)
        model.pay(level.last() * -(self.end_value_per_kwh or 0.0))

    def tie(self, model: SiteModel) -> None:
        """The first battery under a rule adds it for all that are."""
        if not self.grid_charging and (ruled := self._charging_off_grid(model.units))[0] is self:
            keep_from_import(model, ruled)
        if not self.grid_export:
            ruled = [each for each in self._team(model.units) if not each.grid_export]
            if ruled[0] is self:
                keep_from_export(model, ruled)

    def replay(self, replay: Replay) -> None:
        hours, state = replay.inputs.hours, self._state(replay.inputs.state)
        charge, discharge, planned_kwh = self.columns_in(replay.schedule)
        replay.within("charging", charge, 0, self.charge_kw)
        replay.within("discharging", discharge, 0, self.discharge_kw)
        filling = charge - self.upkeep_kw * (discharge <= 1e-5) if self.standby_kw else charge
        replay.never_both("charging and discharging", filling, replay.schedule.discharge_kw)
        if not self.grid_charging:
            check_import(replay, self._charging_off_grid(replay.units))
        if not self.grid_export:
            sold = replay.schedule["export_kw"]
            replay.never_both(f"{self.label}'s discharging and export", discharge, sold)

        stored = charge * self.charge_efficiency - discharge / self.discharge_efficiency
        if self.standby_kw:
            stored -= self._drain_kw(replay.inputs)
            replay.may_go_short_kw = replay.may_go_short_kw + self.upkeep_kw
        level, its_level = state.battery_kwh + (stored * hours).cumsum(), f"{self.label}'s level"
        replay.within(its_level, level, *self.band_kwh(state))
        if self.fade_per_kwh:
            faded_kwh = self.fade_per_kwh * (discharge * hours).cumsum()
            replay.within(its_level, level, -np.inf, self.usable_kwh(state) - faded_kwh)
        replay.same(f"{self.label}'s energy balance", planned_kwh, level)
        if self._taper_kwh:
            tapering_kw = (self.usable_kwh(state) - level) * self.charge_kw / self._taper_kwh
            replay.within("charging near full", charge, 0, tapering_kw + self.upkeep_kw + 1e-4)

        replay.power_kw += discharge - charge
        replay.running_cost += self.wear_per_kwh * replay.energy(charge + discharge)
        replay.end_value += (self.end_value_per_kwh or 0.0) * float(level[-1])
        if not self.min_kwh - 1e-6 <= state.battery_kwh <= self.top_kwh + 1e-6:
            replay.flags.append(
                f"{self.label} starts at {state.battery_kwh:.4g} kWh, "
                f"outside {self.min_kwh:g} to {self.top_kwh:g} kWh"
            )

    def bars_export(self, schedule: Schedule) -> np.ndarray | bool:
        return not self.grid_export and self.power_in(schedule) > 0

    def earns_per_kwh(self, worth: Worth) -> float:
        return self.discharge_efficiency * (worth.power - self.wear_per_kwh)

    def state_after(self, state: SiteState, schedule: Schedule, hours: Floats) -> BatteryState:
        before, (_, discharge, level) = self._state(state), self.columns_in(schedule)
        discharged_kwh = before.discharged_kwh + float(hours @ discharge)
        return BatteryState(float(level[-1]), discharged_kwh, before.state_of_health)

    def for_sizing(self, *, is_candidate: bool) -> Self:
        ageless = {"fade": None, "lifetime_throughput_kwh": None}
        return self.model_copy(update=ageless).valued_at(0.0)

    def when_empty(self) -> BatteryState:
        return BatteryState(self.min_kwh)

    def curves(self, valuation: Valuation) -> ValueCurves:
        state, taper = self._state(valuation.inputs.state), None
        taken_kw: tuple[Factor, Factor] = -self.discharge_kw, self.charge_kw
        if not self.grid_export:
            taken_kw = np.maximum(taken_kw[0], -valuation.deficit_kw(self)), taken_kw[1]
        if not self.grid_charging:
            taken_kw = taken_kw[0], np.minimum(taken_kw[1], valuation.surplus_kw(self))
        if self._taper_kwh:
            filled_kwh = self.charge_kw * self.charge_efficiency * valuation.inputs.hours
            taper = Taper(self.usable_kwh(state), filled_kwh / (filled_kwh + self._taper_kwh))
        band = self.band_kwh(state)
        return valuation.of_store(self, self._conversion, taken_kw, band, self.standby_kw, taper)

    def leeway(self, valuation: Valuation) -> tuple[Factor, list[Source]]:
        """From its scheduled level, at what a kWh is worth at the level that it is to reach."""
        inputs, state = valuation.inputs, self._state(valuation.inputs.state)
        planned_kwh, (floor, ceiling) = (
            valuation.schedule[self.key(self.level)],
            self.band_kwh(state),
        )
        before_kwh = np.append(state.battery_kwh, planned_kwh[:-1])
        inward, outward, wear_per_kwh = self._conversion
        room_kw = ((ceiling - before_kwh) / (inputs.hours * inward)).clip(0, self.charge_kw)
        stock_kw = ((before_kwh - floor) * outward / inputs.hours).clip(0, self.discharge_kw)
        if neck := valuation.site.bottleneck_of(self):
            beside = (unit for unit in valuation.site.units if unit is not self)
            stock_kw = stock_kw.clip(
                0, (neck.max_kw - neck.passing_kw(beside, valuation.schedule)).clip(0)
            )
        value = valuation.curves[self.unit].at(np.arange(inputs.steps), planned_kwh)
        charging_less = (value * inward - wear_per_kwh, room_kw[:, None])
        return -room_kw, [charging_less, (value / outward + wear_per_kwh, stock_kw[:, None])]

    def range_kw(self, moment: Moment) -> Range:
        """From the most charging that it can keep up to the most discharging."""
        state, (least_kw, most_kw) = self._state(moment.now.state), moment.allowed_kw(self)
        floor, ceiling = self.band_kwh(state)
        room_kw = (ceiling - state.battery_kwh) / (moment.hours * self.charge_efficiency)
        stock_kw = (state.battery_kwh - floor) * self.discharge_efficiency / moment.hours
        if self._taper_kwh:
            filled_kwh = self.charge_kw * self.charge_efficiency * moment.hold_hours
            share = (self.usable_kwh(state) - state.battery_kwh) / (self._taper_kwh + filled_kwh)
            room_kw = min(room_kw, self.charge_kw * share)
        most_kw = min(most_kw, moment.passage_kw(self))
        return -min(self.charge_kw, -least_kw, room_kw), min(self.discharge_kw, most_kw, stock_kw)

    def kept_up_kw(self, moment: Moment) -> float:
        return min(self.upkeep_kw, -self._top_up_kw(moment))

    def offer(self, moment: Moment, guide: Guide) -> Offer:
        offer, level_kwh = NOTHING, self._state(moment.now.state).battery_kwh
        if curves := guide.curves.get(self.unit):
            offer = moment.store_offer(
                guide, self, self._conversion, level_kwh, self.range_kw(moment)
            )
            margin = max(_AS_GOOD * abs(guide.buy_per_kwh), TIE_BREAK)
            offer = offer.leaning_to(self._soonest_kw(moment, guide, margin), margin)
            where = f" in {self.name}" if self.name else ""
            moment.notes.append(
                f"a stored kWh{where} is worth {curves.at(guide.step, level_kwh):.3f}"
            )
        at_its_floor = self.min_kwh and level_kwh - self.min_kwh < _TOP_UP_BELOW * self.capacity_kwh
        if not at_its_floor:  # A top-up must end.
            offer = moment.steadied(self, offer, guide)
        return self._guarded(offer, moment)

    def offer_by_rule(self, moment: Moment) -> Offer:
        low, high = self.range_kw(moment)
        offer = Offer(low, [Block(0.0, Rank.CHARGE_LESS), Block(high, Rank.DISCHARGE)])
        return self._guarded(offer, moment)

    def cost_per_hour(self, power_kw: float) -> float:
        return self.wear_per_kwh * abs(power_kw)

    def _soonest_kw(self, moment: Moment, guide: Guide, margin: float) -> float:
        """Between equals, it does now what it could do later, because later may not go as foreseen.

        It takes a surplus, covers a deficit, and buys what it is to hold when this price ends.
        """
        if guide.peers_kw:
            return guide.planned_kw(self)
        curves, (inward, outward, wear_per_kwh) = guide.curves[self.unit], self._conversion
        worth = curves.per_kwh[guide.last_step_at_this_price(margin)] * inward - wear_per_kwh
        if not (cells := int((worth > guide.buy_per_kwh + margin).sum())):
            return moment.deficit_kw
        spare_kwh = self._state(moment.now.state).battery_kwh - float(curves.levels_kwh[cells])
        spare_kw = spare_kwh / moment.hours * (outward if spare_kwh > 0 else 1 / inward)
        return min(moment.deficit_kw, spare_kw)

    def _guarded(self, offer: Offer, moment: Moment) -> Offer:
        """Only a limit or an override comes before topping up a battery that is below its band."""
        if top_up_kw := self._top_up_kw(moment):
            offer = offer.within(-LARGEST, top_up_kw)
        if top_up_kw or moment.site.grid.has_limits:
            return offer.with_reserve(*self.range_kw(moment.held))
        return offer

    def _top_up_kw(self, moment: Moment) -> float:
        """The power, at most 0, that brings it back into its band after it has drained."""
        short_kwh = self.min_kwh - self._state(moment.now.state).battery_kwh
        begun = (moment.now.previous_kw or {}).get(self.unit, 0.0) < 0
        if short_kwh <= (1e-6 if begun else _TOP_UP_BELOW * self.capacity_kwh):
            return 0.0
        filling_kw = short_kwh / (moment.hold_hours * self.charge_efficiency)
        return max(-filling_kw, -_TOP_UP_AT * self.charge_kw, self.range_kw(moment.held)[0])

    def _drain_kw(self, inputs: Inputs) -> Floats:
        """None is planned in a first step in which it could not be made up for."""
        drain_kw = np.full(inputs.steps, self.standby_kw)
        drain_kw[0] *= self.key("charge_kw") not in inputs.idle_at_first
        return drain_kw

    def _team(self, units: Sequence[Asset]) -> list["Battery"]:
        return [unit for unit in units if isinstance(unit, Battery)]

    def _charging_off_grid(self, units: Sequence[Asset]) -> list["Battery"]:
        return [each for each in self._team(units) if not each.grid_charging]

    @property
    def _taper_kwh(self) -> float:
        return self.taper * self.capacity_kwh

    @property
    def _conversion(self) -> Conversion:
        return Conversion(self.charge_efficiency, self.discharge_efficiency, self.wear_per_kwh)

    def _state(self, state: SiteState) -> BatteryState:
        return state.of(BatteryState, self.name)
