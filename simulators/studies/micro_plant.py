"""The plant of Ancona and others: flat plates, two tanks and an ORC that takes 16 kW of heat."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from simulators.studies.bench import Bench
from simulators.studies.data import Data, Load, Needs
from simulators.studies.findings import Column, Table
from simulators.studies.periods import Period
from solver.assets import Collector
from solver.inputs import Floats
from solver.parameters import WATER_KWH_PER_L_K
from solver.thermo.fluids import working_fluid
from solver.thermo.performance import load_curve
from solver.thermo.sizing import size_machine

NEEDS = Needs({"home": Load(0.342, "home_1")})
"""The mean is that paper's 2,996 kWh a year."""
FIELD_M2, TANK_LITRES, FLUID = 32.25, 6000.0, "R134a"
ASSUMED = (
    "Plant: sorc's detailed machine, scaled to take 16 kW from water at 65 C, and cooled at 18 C. "
    "Each hour it runs at full load, or else waits for as long as the tank has room."
)
SUPERHEAT_K = {
    FLUID: 3.0,
    "R1234yf": 15.0,
    "R1234ze(E)": 10.0,
    "R1243zf": 10.0,
    "R513A": 20.0,
    "R515A": 10.0,
}
"""Table 7 of that paper."""
CONTROLLED = (
    "sorc runs the same plant without foresight, for three days of each season, as in a backtest. "
    "It seeks the most worth, and not the most kWh."
)

_FULL_HEAT_KW, _HOT_C, _COOLING_C, _GLIDE_K = 16.0, 65.0, 18.0, 2.0


_BESIDE = (
    Column("fluid", "Fluid"),
    Column("rule_kwh", "Rule, kWh", 1),
    Column("sorc_kwh", "sorc, kWh", 1),
    Column("rule_worth", "Rule, worth", 2),
    Column("sorc_worth", "sorc, worth", 2),
)


def flat_plates(area_m2: float) -> Collector:
    """Table 2 of that paper."""
    return Collector(
        area_m2=area_m2, efficiency=0.839, a1=3.47, a2=0.0106, inlet_c=_HOT_C - _GLIDE_K
    )


@dataclass(frozen=True, eq=False)
class LoadCurve:
    """From no load to full load."""

    net_kw: Floats
    heat_kw: Floats

    def net_from(self, heat_kw: float) -> float:
        return max(float(np.interp(heat_kw, self.heat_kw, self.net_kw, left=0.0)), 0.0)


def machine_curve(fluid: str, built_for: str) -> LoadCurve:
    """With the fluid that it is built for, the machine takes 16 kW at full load."""
    machine = replace(size_machine(built_for, _HOT_C), superheat_k=SUPERHEAT_K[built_for])
    scale = _FULL_HEAT_KW / machine.operate(_HOT_C, _COOLING_C).heat_in_w
    filled = machine if fluid == built_for else machine.refilled(working_fluid(fluid))
    filled = replace(filled, superheat_k=SUPERHEAT_K[fluid])
    net_kw, heat_kw = scale * np.array(load_curve(filled, _HOT_C, _COOLING_C)).T
    return LoadCurve(net_kw, heat_kw)


def field_kw(data: Data, period: Period, area_m2: float) -> Floats:
    climate = data.climates[0]
    sun = data.hourly(climate.irradiance_w_m2)
    air_c = data.hourly(climate.air_c)
    return np.asarray(flat_plates(area_m2).heat_kw(sun[period.steps], air_c[period.steps]))


@dataclass(frozen=True, eq=False)
class Output:
    net_kw: Floats
    used_kwh: float
    spilled_kwh: float


def _capacity_kwh(tank_litres: float) -> float:
    return tank_litres * WATER_KWH_PER_L_K * _GLIDE_K


def operate(curve: LoadCurve, sun_kw: Floats, tank_litres: float) -> Output:
    """The hot tank is only the evaporator's glide warmer than the cold one, and loses nothing."""
    capacity_kwh = _capacity_kwh(tank_litres)
    full_kw = float(curve.heat_kw[-1])
    net_kw = np.zeros(len(sun_kw))
    level_kwh = 0.0
    used_kwh = 0.0
    spilled_kwh = 0.0
    for hour, heat_kw in enumerate(sun_kw.tolist()):
        level_kwh += heat_kw
        if level_kwh >= full_kw or level_kwh > capacity_kwh:
            net_kw[hour] = curve.net_from(drawn_kwh := min(level_kwh, full_kw))
            if net_kw[hour]:
                level_kwh, used_kwh = level_kwh - drawn_kwh, used_kwh + drawn_kwh
        spilled_kwh += max(level_kwh - capacity_kwh, 0.0)
        level_kwh = min(level_kwh, capacity_kwh)
    return Output(net_kw, used_kwh, spilled_kwh)


async def beside_sorc(
    title: str, curves: Mapping[str, LoadCurve], data: Data, bench: Bench
) -> Table:
    """The study's own rule and the real controller, on the paper's plant with each fluid."""
    climate, periods = data.climates[0], data.calendar.weeks(length_days=3)
    weather = {
        "irradiance_w_m2": data.hourly(climate.irradiance_w_m2),
        "air_c": data.hourly(climate.air_c),
    }

    async def both(fluid: str, period: Period) -> Floats:
        curve = curves[fluid]
        loads_kw = np.linspace(0.25, 1, 4) * curve.net_kw[-1]
        site = {
            "demand_kw": data.demand,
            "collector": flat_plates(FIELD_M2).model_dump() | weather,
            "tank": {"capacity_kwh": _capacity_kwh(TANK_LITRES), "end_value_per_kwh": 0},
            "orc": {
                "part_load": np.column_stack(
                    (loads_kw, np.interp(loads_kw, curve.net_kw, curve.heat_kw))
                ).tolist()
            },
        }
        by_rule_kw = operate(curve, field_kw(data, period, FIELD_M2), TANK_LITRES).net_kw
        by_sorc_kw = (await bench.control(data, period, site)).columns["orc_kw"]
        return np.array(
            [(kw.sum(), worth(data, period, kw)) for kw in (by_rule_kw, by_sorc_kw)]
        ).T.ravel()

    found = await bench.each(product(curves, periods), both)
    rows = [
        (fluid, *np.sum([found[fluid, p] for p in periods], axis=0).tolist()) for fluid in curves
    ]
    return Table("controller", title, _BESIDE, rows)


def worth(data: Data, period: Period, net_kw: Floats) -> float:
    """What the house uses at once saves the buying price, and the rest is sold."""
    own_kw = np.minimum(net_kw, data.demand[period.steps])
    buy, sell = data.buy_per_kwh[period.steps], data.sell_per_kwh[period.steps]
    return float(own_kw @ buy + (net_kw - own_kw) @ sell)
