"""The plant of Vittorini and others, whose ORC drains a hot-water tank in short runs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from simulators.studies.bench import SiteKeys
from simulators.studies.micro_plant import flat_plates
from solver.assets import HotWater
from solver.inputs import USUAL_AIR_C, Floats
from solver.parameters import WATER_KWH_PER_L_K
from solver.thermo.performance import performance

MachineName: TypeAlias = Literal["Table 3", "detailed"]
_Converter: TypeAlias = Callable[[float, float, float], tuple[float, float]]
"""From the heat offered, the tank's temperature and the air's, to the heat taken and net power."""

FLASH_KW, SPLIT_KW = 9.0, 7.4
"""Where Table 3 comes nearest to the paper's efficiencies for the two: 3.81% and 4.73%."""
STOP_C = 80.0

_TABLE_3_HEAT_KW = (7.4, 10.5, 11.6, 14.3, 16.6, 18.2)
_TABLE_3_NET_KW = (0.337, 0.347, 0.374, 0.363, 0.322, 0.300)
_FIELD, _TAPS = flat_plates(15.0), HotWater(low_tank_litres=50.0)
_LIMIT_C, _DESIGN_C = 150.0, 90.0
_STEPS_AN_HOUR = 20


@dataclass(frozen=True)
class Control:
    machine: MachineName
    start_c: float
    tank_litres: float
    heat_kw: float


@dataclass
class Account:
    starts: int = 0
    heat_kwh: float = 0.0
    net_kwh: float = 0.0
    backup_kwh: float = 0.0


def operate(control: Control, sun_w_m2: Floats, air_c: Floats, draw_l_h: Floats) -> Account:
    """The tank is one mixed body, which starts cold. The series are hourly."""
    convert = _converter(control.machine)
    account = Account()
    step_h = 1 / _STEPS_AN_HOUR
    kwh_per_k = control.tank_litres * WATER_KWH_PER_L_K
    tank_c, low_kwh, running = _TAPS.cold_c, 0.0, False
    steps = np.repeat(np.column_stack((sun_w_m2, air_c, draw_l_h)), _STEPS_AN_HOUR, axis=0)
    for sun, air, draw in steps.tolist():
        if sun:
            gain_kwh = float(_FIELD.heat_kw(sun, air, tank_c)) * step_h
            tank_c = min(tank_c + gain_kwh / kwh_per_k, _LIMIT_C)
        need_kwh = draw * _TAPS.kwh_per_l * step_h
        from_low = min(need_kwh, low_kwh)
        from_hot = min(need_kwh - from_low, max(tank_c - _TAPS.supply_c, 0.0) * kwh_per_k)
        low_kwh, tank_c = low_kwh - from_low, tank_c - from_hot / kwh_per_k
        account.backup_kwh += need_kwh - from_low - from_hot
        if not running and tank_c >= control.start_c:
            running, account.starts = True, account.starts + 1
        if running:
            heat_kw, net_kw = convert(control.heat_kw, tank_c, air)
            spare_kwh = max(tank_c - STOP_C, 0.0) * kwh_per_k
            running = 0 < heat_kw * step_h < spare_kwh
            hours = step_h if running else spare_kwh / heat_kw if heat_kw else 0.0
            tank_c -= heat_kw * hours / kwh_per_k
            rejected_kwh = (heat_kw - net_kw) * hours * _TAPS.condenser_share
            low_kwh = min(low_kwh + rejected_kwh, _TAPS.low_tank_kwh)
            account.heat_kwh += heat_kw * hours
            account.net_kwh += net_kw * hours
    return account


def site_keys(control: Control, sun_w_m2: Floats, air_c: Floats, draw_l_h: Floats) -> SiteKeys:
    """The same plant as a scenario has it, with the loads from split to flash."""
    convert, heats_kw = _converter(control.machine), (SPLIT_KW, FLASH_KW)
    points = [convert(kw, _DESIGN_C, USUAL_AIR_C)[::-1] for kw in heats_kw]
    capacity_kwh = control.tank_litres * WATER_KWH_PER_L_K * (_LIMIT_C - _TAPS.cold_c)
    orc: SiteKeys = {"part_load": points, "start_c": control.start_c, "stop_c": STOP_C}
    if control.machine == "detailed":
        orc |= {"part_load": "detailed", "min_kw": points[0][0], "max_kw": points[-1][0]}
    return {
        "collector": _FIELD.model_dump() | {"irradiance_w_m2": sun_w_m2, "air_c": air_c},
        "tank": {"capacity_kwh": capacity_kwh, "empty_c": _TAPS.cold_c, "full_c": _LIMIT_C},
        "orc": orc,
        "hot_water": {"low_tank_litres": _TAPS.low_tank_litres, "demand_l_h": draw_l_h},
    }


def _converter(name: MachineName) -> _Converter:
    if name == "Table 3":
        return lambda kw, *_: (kw, float(np.interp(kw, _TABLE_3_HEAT_KW, _TABLE_3_NET_KW)))
    efficiency = performance("R245fa", 1.0, _DESIGN_C).efficiency
    machine = performance("R245fa", FLASH_KW * efficiency, _DESIGN_C)

    def convert(offered_kw: float, tank_c: float, air_c: float) -> tuple[float, float]:
        net_kw = machine.net_kw(offered_kw, tank_c, air_c)
        return machine.heat_kw(net_kw, tank_c, air_c), net_kw

    return convert
