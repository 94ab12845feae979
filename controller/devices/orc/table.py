"""An ORC's table, in which a fluid or a part-load map may stand in for the efficiency."""

from collections.abc import Mapping, Sequence
from datetime import timedelta
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import PlainValidator, model_validator

from controller.devices.collector import TankTable
from controller.devices.table import UnitName, UnitTable, first
from solver.assets import Orc
from solver.inputs import Floats
from solver.parameters import (
    LARGEST,
    Duration,
    Efficiency,
    Fraction,
    NonNegative,
    Positive,
    Temperature,
)
from solver.site.asset import Asset
from solver.thermo.cycle import Cycle, DesignPoint, design_point
from solver.thermo.performance import Performance, performance

_MOST_POINTS = 12
_CYCLE_KEYS = set(Cycle.model_fields) - {"fluid"}
_USUAL_FLUID, _USUAL_HOT_C, _PINCH_K = "R245fa", 120.0, 10.0

Points = tuple[tuple[float, float], ...]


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


class OrcTable(UnitTable):
    """Whichever way it is given, `units` turns it into the solver's plain `Orc`."""

    kind, several = Orc.kind, Orc.several

    name: UnitName = ""
    max_kw: NonNegative
    min_kw: NonNegative = 0.0
    efficiency: Efficiency | None = None
    back_work_ratio: Fraction = 0.0
    cost_per_kwh: NonNegative = 0.0
    start_cost: NonNegative = 0.0
    min_up: Duration = timedelta()
    min_down: Duration = timedelta()
    part_load: Annotated[Points | str, PlainValidator(_parse_part_load)] = ()
    start_c: Temperature | None = None
    stop_c: Temperature | None = None
    hot_c: Temperature | None = None

    fluid: str | None = None
    evaporating_c: Temperature | None = None
    condensing_c: Temperature | None = None
    superheat_k: NonNegative = 0.0
    expander_efficiency: Efficiency = 0.7
    pump_efficiency: Efficiency = 0.6
    recuperator_effectiveness: Fraction = 0.0
    valve_velocity_m_s: Positive = 20.0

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
        return performance(self.fluid or _USUAL_FLUID, self.max_kw, hot_c, self._rated_efficiency)

    def check(self, beside: Sequence[UnitTable]) -> None:
        tank = first(TankTable, beside)
        if (self.start_c or self.stop_c) and not (tank and tank.range_c):
            raise ValueError("orc.start_c and orc.stop_c need a tank with empty_c and full_c")

    def derived(self, columns: Mapping[str, Floats]) -> dict[str, Floats]:
        if (design := self.design) is None:
            return {}
        power_kw = columns[self.key("orc_kw")].astype(float)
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
        orc = Orc(
            name=self.name,
            **{
                key: getattr(self, key)
                for key in ("max_kw", "min_kw", "cost_per_kwh", "start_cost", "min_up", "min_down")
            },
            efficiency=self._rated_efficiency or self.machine.efficiency,
            back_work_ratio=self.design.back_work_ratio if self.design else self.back_work_ratio,
            part_load=points,
            start_kwh=start_kwh or 0.0,
            stop_kwh=stop_kwh or 0.0,
        )
        return [orc]

    @property
    def _rated_efficiency(self) -> float | None:
        if self.part_load and isinstance(self.part_load, tuple):
            return self.part_load[-1][0] / self.part_load[-1][1]
        return self.design.efficiency if self.design else self.efficiency
