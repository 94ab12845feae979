"""The assets of a site. Each keeps its parameters, its constraints and its replay together."""

from solver.assets.battery import Battery
from solver.assets.boiler import Boiler
from solver.assets.collector import Collector
from solver.assets.grid import Grid
from solver.assets.heat_network import HeatNetwork
from solver.assets.hot_water import HotWater
from solver.assets.orc import Orc
from solver.assets.phase_change import PhaseChange
from solver.assets.pv import Pv
from solver.assets.site import Site
from solver.assets.solar_heat import SolarHeat
from solver.assets.tank import Tank
from solver.assets.water_heater import WaterHeater

__all__ = [
    "Battery",
    "Boiler",
    "Collector",
    "Grid",
    "HeatNetwork",
    "HotWater",
    "Orc",
    "PhaseChange",
    "Pv",
    "Site",
    "SolarHeat",
    "Tank",
    "WaterHeater",
]
