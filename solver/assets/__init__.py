"""The kinds of equipment. Each has its parameters, model, replay, dispatch and valuation."""

from solver.assets.battery import Battery
from solver.assets.boiler import Boiler
from solver.assets.collector import Collector
from solver.assets.heat_pump import HeatPump
from solver.assets.heat_source import HeatSource
from solver.assets.hot_water import HotWater
from solver.assets.inverter import Inverter
from solver.assets.load import Load
from solver.assets.orc import Condenser, Orc
from solver.assets.phase_change import PhaseChange
from solver.assets.pv import Pv
from solver.assets.solar_heat import SolarHeat
from solver.assets.tank import Tank
from solver.assets.water_heater import WaterHeater
from solver.site.connections import Grid, HeatNetwork
from solver.site.site import Site

__all__ = [
    "Battery",
    "Boiler",
    "Collector",
    "Condenser",
    "Grid",
    "HeatNetwork",
    "HeatPump",
    "HeatSource",
    "HotWater",
    "Inverter",
    "Load",
    "Orc",
    "PhaseChange",
    "Pv",
    "Site",
    "SolarHeat",
    "Tank",
    "WaterHeater",
]
