"""The site behind a simulated PLC: one from a scenario, or one made up to fit the map."""

from typing import Any

from controller.devices.readings import devices_of
from controller.field.gateway.map.plant_map import PlantMap
from controller.field.gateway.map.tables import MapTables
from controller.inputs.scenario import Member, Scenario
from controller.inputs.scenario.loading import scenario_of
from controller.inputs.scenario.tables import ScenarioTables
from controller.runtime.errors import InputError

_SUN_W_M2 = 800


def member_behind(plant_map: PlantMap, scenario: Scenario | None) -> Member:
    scenario = scenario or _made_up(plant_map)
    member = scenario.member(plant_map.tables.site, f"{plant_map.path}: site")
    for mapped in (mapped for plc in plant_map.plcs for mapped in plc.devices):
        if mapped.device not in devices_of(member.site):
            raise InputError(f"{plant_map.path}: {mapped.device}: {scenario.path} has none there")
    return member


def _made_up(plant_map: PlantMap) -> Scenario:
    """Steady sun, stores half full, and a demand of half what the devices can deliver."""
    tables = plant_map.tables
    orc, battery, pv = tables.orc, tables.battery, tables.pv
    site: dict[str, Any] = {"name": tables.site}
    site["demand_kw"] = sum(each.max_kw for each in (orc, battery, pv) if each) / 2 or 1.0
    if orc or tables.weather:
        area_m2 = 25 * orc.max_kw if orc else 0
        site["collector"] = {"area_m2": area_m2, "efficiency": 0.6, "irradiance_w_m2": _SUN_W_M2}
    if orc:
        site["orc"] = {"max_kw": orc.max_kw, "min_kw": orc.min_kw, "efficiency": 0.1}
    if orc and "tank_kwh" in orc.read:
        heat_kwh = orc.capacity_kwh or 30 * orc.max_kw
        site["tank"] = {"capacity_kwh": heat_kwh, "initial_kwh": heat_kwh / 2}
    if battery:
        kwh = battery.capacity_kwh or 2 * battery.max_kw
        powers = {"charge_kw": battery.charge_kw, "discharge_kw": battery.max_kw}
        site["battery"] = {"capacity_kwh": kwh, "initial_kwh": kwh / 2, **powers}
    if pv:
        site["pv"] = {"available_kw": pv.max_kw * _SUN_W_M2 / 1000}
    site |= _heat_side(tables)
    document = {"horizon": {"steps": 1}, "grid": {"buy_per_kwh": 0, "sell_per_kwh": 0}}
    return scenario_of(plant_map.path, ScenarioTables.model_validate(document | {"sites": [site]}))


def _heat_side(tables: MapTables) -> dict[str, Any]:
    store = tables.phase_change
    heater = tables.water_heater
    solar = tables.solar_heat
    boiler = tables.boiler
    site: dict[str, Any] = {}
    if store:
        ratings = {"heater_kw": store.charge_kw, "max_kw": store.max_kw, "min_kw": store.min_kw}
        site["phase_change"] = {"initial_kwh": 250, "idle_loss_kw": store.charge_kw / 40, **ratings}
    if heater:
        site["water_heater"] = {
            "litres": 100 * heater.charge_kw,
            "heater_kw": heater.charge_kw,
            "demand_l_h": 5,
        }
    elif tables.hot_water:
        site["hot_water"] = {"low_tank_litres": 50, "demand_l_h": 10}
    if solar or boiler or tables.heat_meter:
        site["heat"] = {
            "buy_per_kwh": 0.1,
            "demand_kw": sum(each.max_kw for each in (solar, boiler) if each) / 2,
        }
    if solar and not tables.orc:
        site["collector"] = {
            "area_m2": 2 * solar.max_kw,
            "efficiency": 0.6,
            "irradiance_w_m2": _SUN_W_M2,
        }
        site["tank"] = {"capacity_kwh": 4 * solar.max_kw, "initial_kwh": 2 * solar.max_kw}
    if boiler:
        site["boiler"] = {"max_kw": boiler.max_kw, "gas_per_kwh": 0.05}
    return site
