"""The plant of Cordieri, Bordin and Mishra: collectors, an ORC and a battery, with no tank.

They give its power and its fluid. Everything else here is our choice.
"""

from dataclasses import dataclass

from controller.devices.collector import COLLECTOR_EFFICIENCIES
from simulators.studies.bench import SiteKeys
from simulators.studies.data import Load
from simulators.studies.periods import Period
from solver.inputs import Floats
from solver.thermo.cycle import Cycle, design_point

INDUSTRY = Load(4.0, "dairy")
ETHANOL = Cycle(
    fluid="Ethanol",
    evaporating_c=140,
    condensing_c=40,
    superheat_k=10,
    expander_efficiency=0.7,
    pump_efficiency=0.6,
)
ASSUMED = (
    "Plant: evacuated tubes that give full load at 800 W/m2, and a battery of two hours at full "
    "load. Plans have perfect foresight, and start and end with the battery empty."
)

_DESIGN_KW_M2 = 0.8
_BATTERY_H, _BATTERY_EFFICIENCY = 2.0, 0.95


@dataclass(frozen=True)
class SolarPlant:
    max_kw: float = 2.0
    cycle: Cycle = ETHANOL
    collector: str = "ETC"
    field_for: Cycle = ETHANOL
    """The field has the area that evacuated tubes need for this cycle."""

    @property
    def area_m2(self) -> float:
        heat_kw = self.max_kw / design_point(self.field_for).efficiency
        return heat_kw / (_DESIGN_KW_M2 * COLLECTOR_EFFICIENCIES["ETC"])

    def site(self, name: str, period: Period, demand_kw: Floats, sun_w_m2: Floats) -> SiteKeys:
        return consumer(name, period, demand_kw) | {
            "collector": {
                "type": self.collector,
                "area_m2": self.area_m2,
                "irradiance_w_m2": sun_w_m2[period.steps].tolist(),
            },
            "orc": {"max_kw": self.max_kw, **self.cycle.model_dump()},
            "battery": {
                "capacity_kwh": _BATTERY_H * self.max_kw,
                "charge_kw": self.max_kw,
                "discharge_kw": self.max_kw,
                "charge_efficiency": _BATTERY_EFFICIENCY,
                "discharge_efficiency": _BATTERY_EFFICIENCY,
                "end_value_per_kwh": 0.0,
            },
        }


def consumer(name: str, period: Period, demand_kw: Floats) -> SiteKeys:
    return {"name": name, "demand_kw": demand_kw[period.steps].tolist()}
