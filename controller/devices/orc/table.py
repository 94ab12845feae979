"""An ORC's table, in which a fluid or a part-load map may stand in for the efficiency."""

from collections.abc import Mapping, Sequence
from datetime import timedelta
from itertools import pairwise
from math import inf
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, model_validator

from controller.devices.collector import CollectorTable, TankTable
from controller.devices.heat_source import HeatSourceTable
from controller.devices.table import UnitName, UnitTable, first
from solver.assets import Orc
from solver.assets.orc.machine import AT_EQUAL_HEAT, ON_OFF_KEYS
from solver.assets.orc.part_load import Points
from solver.inputs import Floats
from solver.parameters import (
    LARGEST,
    Duration,
    Efficiency,
    Fraction,
    NonNegative,
    Positive,
    Temperature,
    in_hours,
)
from solver.site.asset import Asset
from solver.site.connections import HeatNetwork
from solver.thermo.cycle import Cycle, DesignPoint, design_point
from solver.thermo.performance import Performance, performance
from solver.thermo.sizing import CONDENSING_C

_MOST_POINTS = 12
_CYCLE_KEYS = {*Cycle.model_fields, "generator_efficiency", "fan_share"} - {"fluid", "condensing_c"}
_AS_THEY_ARE = ("name", "max_kw", "min_kw", "cost_per_kwh", "heat_share")
_USUAL_FLUID, _USUAL_HOT_C, _PINCH_K, _LEAST_LIFT_K = "R245fa", 120.0, 10.0, 60.0


def _parse_part_load(given: Any) -> Points | str:
    if given == "detailed":
        return "detailed"
    try:
        points = tuple((float(net + 0), float(heat + 0)) for net, heat in given)
    except (TypeError, ValueError, OverflowError):
        points = ()
    if not 2 <= len(points) <= _MOST_POINTS:
        raise ValueError(
            f'must be "detailed", or 2 to {_MOST_POINTS} points like [[net kW, heat kW], ...]'
        )
    if not all(a < c and b < d for (a, b), (c, d) in pairwise(points)):
        raise ValueError(
            "both power and heat must rise from point to point; leave out worse points"
        )
    if not all(0 < net < heat <= LARGEST or net == heat == 0 for net, heat in points):
        raise ValueError("each point needs a net power above 0, and more heat than that")
    return points


def _parse_derating(given: Any) -> Points:
    try:
        points = tuple((float(temperature + 0), float(share + 0)) for temperature, share in given)
    except (TypeError, ValueError, OverflowError):
        points = ()
    if not 2 <= len(points) <= _MOST_POINTS:
        raise ValueError(f"must be 2 to {_MOST_POINTS} points like [[C, share of max_kw], ...]")
    if not all(a < b for (a, _), (b, _) in pairwise(points)):
        raise ValueError("the temperatures must rise from point to point")
    if not all(-100 <= temperature <= 2000 and 0 <= share <= 3 for temperature, share in points):
        raise ValueError(
            "each point needs a temperature in C, and a share from 0 to 3, such as 0.8"
        )
    return points


class OrcTable(UnitTable):
    """An Organic Rankine Cycle unit. All its powers are net, as its own meter reads them."""

    kind, several = Orc.kind, Orc.several

    name: UnitName = ""
    max_kw: NonNegative
    """Its rating. A `part_load` curve may give it."""
    min_kw: NonNegative = 0.0
    """Below this it is off. It must be above 0 for the keys about starts, stops and warm-up, and
    for `auxiliary_kw`, `standby_kw`, `by_air` and `by_source`."""
    efficiency: Efficiency | None = None
    """Net power over heat in. `fluid` or `part_load` may give it."""
    back_work_ratio: Fraction = 0.0
    """The pump's share of the gross output."""
    cost_per_kwh: NonNegative = 0.0
    """The running cost, on gross output."""
    start_cost: NonNegative = 0.0
    """The cost of one start."""
    min_up: Duration = timedelta()
    """The shortest run."""
    min_down: Duration = timedelta()
    """The shortest rest."""
    part_load: Annotated[Points | str, PlainValidator(_parse_part_load)] = ()
    """`[[net kW, heat kW], ...]`, both rising, which also gives the ratings. Or `"detailed"`, which
    takes it, `by_air` and `by_source` from the detailed machine."""
    start_c: Temperature | None = None
    """It starts only when the tank is above this."""
    stop_c: Temperature | None = None
    """It leaves the tank above this."""
    hot_c: Temperature | None = None
    """The source that the detailed machine is sized for. Default: `start_c`, or 10 K above the
    vapour, or 120."""
    by_air: Annotated[Points, PlainValidator(_parse_derating)] = ()
    """`[[C, share], ...]`: the most that it gives at each air temperature, as a share of
    `max_kw`."""
    by_source: Annotated[Points, PlainValidator(_parse_derating)] = ()
    """As `by_air`, by the temperature of the tank or by `heat_source.source_c`."""
    warm_up: Duration = timedelta()
    """After a start it makes nothing for this long, and cannot stop."""
    warm_up_kwh: NonNegative | None = None
    """The heat that a warm-up takes. Default: that of the minimum load."""
    auxiliary_kw: NonNegative = 0.0
    """Pumps and fans that run at any load. `max_kw` and `efficiency` allow for them, so they lower
    the part load, and are drawn in warm-up."""
    standby_kw: NonNegative = 0.0
    """What it draws while it stands."""
    heat_share: float = Field(default=0.0, ge=0, le=1)
    """The share of the rejected heat that can meet the heat demand. Its reading must then have
    `heat_kw`."""

    fluid: str | None = None
    """With both temperatures, it replaces `efficiency` and `back_work_ratio`. Plans then have
    `mass_flow_kg_s` and `valve_section_m2`."""
    evaporating_c: Temperature | None = None
    """The fluid's evaporating temperature."""
    condensing_c: Temperature | None = None
    """Also without a fluid: it limits what the condenser can heat, and sizes the detailed
    machine."""
    superheat_k: NonNegative = 0.0
    """With `fluid`: the superheat at the expander's inlet."""
    expander_efficiency: Efficiency = 0.7
    """With `fluid`: isentropic."""
    pump_efficiency: Efficiency = 0.6
    """With `fluid`: isentropic."""
    recuperator_effectiveness: Fraction = 0.0
    """With `fluid`: the share of the most heat that the exhaust could give the feed, with neither
    changing phase."""
    valve_velocity_m_s: Positive = 20.0
    """With `fluid`: the vapour's speed at the expander's inlet, for the valve's section."""
    generator_efficiency: Efficiency = 1.0
    """With `fluid`: electric power over shaft power."""
    fan_share: Fraction = 0.0
    """With `fluid`: the fans take this share of the rejected heat as power."""

    @model_validator(mode="before")
    @classmethod
    def _rated_by_its_map(cls, keys: Any) -> Any:
        try:
            points = _parse_part_load(keys["part_load"])
            return (
                keys
                if isinstance(points, str)
                else {"min_kw": points[0][0], "max_kw": points[-1][0]} | keys
            )
        except (TypeError, KeyError, ValueError):
            return keys

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = self.model_fields_set
        measured = isinstance(self.part_load, tuple) and self.part_load
        if given & _CYCLE_KEYS and not {"fluid", "evaporating_c", "condensing_c"} <= given:
            raise ValueError("a cycle needs fluid, evaporating_c and condensing_c")
        if given & _CYCLE_KEYS and given & {"efficiency", "back_work_ratio"}:
            raise ValueError("the cycle gives efficiency and back_work_ratio; leave them out")
        if self.efficiency is None and not (self.part_load or given & _CYCLE_KEYS):
            raise ValueError(
                "efficiency: is missing; add it, or a fluid and temperatures, or part_load"
            )
        ends_kw = {"min_kw": measured[0][0], "max_kw": measured[-1][0]} if measured else {}
        agrees = all(self._round_into(key, kw, kw) for key, kw in ends_kw.items())
        if measured and (self.efficiency or not agrees):
            raise ValueError("part_load gives min_kw, max_kw and efficiency; leave them out")
        self._round_into("min_kw", highest=self.max_kw)  # The asset refuses more than rounding.
        if not self.min_kw and (self.part_load == "detailed" or self.start_c or self.stop_c):
            raise ValueError("start_c, stop_c and a detailed part_load need min_kw above 0")
        if any(a > b for (_, a), (_, b) in pairwise(self.by_source)):
            raise ValueError("by_source: the shares must not fall as the source gets hotter")
        return self

    @property
    def design(self) -> DesignPoint | None:
        """Raises `ValueError` for a cycle that cannot exist."""
        if self.evaporating_c is None:
            return None
        return design_point(Cycle(**{key: getattr(self, key) for key in Cycle.model_fields}))

    @property
    def machine(self) -> Performance:
        """The detailed model, at the efficiency that the table gives. Raises `ValueError`."""
        hot_c = self.hot_c or self.start_c or _USUAL_HOT_C
        if self.hot_c is None and self.evaporating_c is not None:
            hot_c = self.evaporating_c + self.superheat_k + _PINCH_K
        condensing_c = CONDENSING_C if self.condensing_c is None else self.condensing_c
        if not (self.hot_c or self.start_c or self.evaporating_c):
            hot_c = max(hot_c, condensing_c + _LEAST_LIFT_K)
        fluid, efficiency = self.fluid or _USUAL_FLUID, self._rated_efficiency
        return performance(fluid, self.max_kw, hot_c, efficiency, condensing_c)

    @property
    def feels_the_air(self) -> bool:
        return bool(self.by_air) or self.part_load == "detailed"

    def check(self, beside: Sequence[UnitTable]) -> None:
        tank = first(TankTable, beside)
        if (self.start_c or self.stop_c) and not (tank and tank.range_c):
            raise ValueError("orc.start_c and orc.stop_c need a tank with empty_c and full_c")
        source = first(HeatSourceTable, beside)
        if self.by_source and not ((tank and tank.range_c) or (source and source.has("source_c"))):
            raise ValueError(
                "orc.by_source needs a tank with empty_c and full_c, or heat_source.source_c"
            )
        field = first(CollectorTable, beside)
        if self.by_air and not (field or (source and source.has("air_c"))):
            raise ValueError("orc.by_air needs the air: add a collector, or heat_source.air_c")
        if self.warm_up_kwh and self.warm_up and source and not (field or tank):
            if (needed_kw := self.warm_up_kwh / in_hours(self.warm_up)) > (source.steady_kw or inf):
                raise ValueError(
                    f"orc.warm_up_kwh takes {needed_kw:g} kW, which the heat_source lacks"
                )
        if self.heat_share and not any(table.kind == HeatNetwork.kind for table in beside):
            raise ValueError("orc.heat_share needs a heat table, with the demand_kw that it serves")

    def derived(self, columns: Mapping[str, Floats]) -> dict[str, Floats]:
        if (design := self.design) is None:
            return {}
        power_kw = columns[self.key("orc_kw")].clip(0) * design.efficiency / self._net(design)[0]
        return {
            "mass_flow_kg_s": design.mass_flow_kg_s(power_kw),
            "valve_section_m2": design.valve_section_m2(power_kw),
        }

    def units(self, beside: Sequence[UnitTable]) -> list[Asset]:
        tank = first(TankTable, beside)
        points = (
            self.part_load
            if isinstance(self.part_load, tuple)
            else tuple(self.machine.part_load(self.min_kw))
        )
        start_kwh, stop_kwh = (
            tank.level_kwh(each) if tank else None for each in (self.start_c, self.stop_c)
        )
        keys = {*_AS_THEY_ARE, *ON_OFF_KEYS}.intersection(OrcTable.model_fields)
        given = {key: getattr(self, key) for key in keys}
        if self.part_load == "detailed":
            given["by_air"] = self.by_air or tuple(self.machine.by_air(AT_EQUAL_HEAT))
            given["by_source"] = self.by_source or tuple(self.machine.by_source())
        orc = Orc(
            **given,
            efficiency=self._rated_efficiency or self.machine.efficiency,
            back_work_ratio=self._net(self.design)[1] if self.design else self.back_work_ratio,
            part_load=points,
            start_kwh=start_kwh or 0.0,
            stop_kwh=stop_kwh or 0.0,
            source_by_level=tank.by_level if tank else None,
        )
        return [orc]

    @property
    def _rated_efficiency(self) -> float | None:
        if self.part_load and isinstance(self.part_load, tuple):
            return self.part_load[-1][0] / self.part_load[-1][1]
        return self._net(self.design)[0] if self.design else self.efficiency

    def _net(self, design: DesignPoint) -> tuple[float, float]:
        """The efficiency and the back-work ratio, with the generator's loss and the fans."""
        if self.generator_efficiency == 1 and not self.fan_share:
            return design.efficiency, design.back_work_ratio
        shaft = design.efficiency / (1 - design.back_work_ratio)
        gross, pump = shaft * self.generator_efficiency, shaft * design.back_work_ratio
        net = gross - pump - self.fan_share * (1 - design.efficiency)
        if net <= 0:
            raise ValueError(
                "the pump and the fans take all that the generator gives; check fan_share"
            )
        return net, 1 - net / gross
