"""The site behind a simulated PLC: one from a scenario, or one made up to fit the map."""

from typing import Any

from controller.devices.collector import WEATHER
from controller.devices.device import Device
from controller.devices.kinds import devices_of
from controller.devices.meters import HEAT_METER
from controller.field.gateway.map.plant_map import PlantMap
from controller.field.gateway.map.tables import DrivenTable
from controller.inputs.scenario import Member, Scenario
from controller.inputs.scenario.loading import scenario_of
from controller.inputs.scenario.tables import ScenarioTables
from controller.runtime.errors import InputError
from simulators.plant.assembly import PARTS
from simulators.plant.part import stand_in_field
from solver.inputs import Commodity

STAND_IN_KW = 5.0
"""The rating of a device that is only read, if the map gives none."""


def member_behind(plant_map: PlantMap, scenario: Scenario | None) -> Member:
    scenario = scenario or _made_up(plant_map)
    member = scenario.member(plant_map.tables.site, f"{plant_map.path}: site")
    for mapped in (mapped for plc in plant_map.plcs for mapped in plc.devices):
        if mapped.device not in devices_of(member.site):
            raise InputError(f"{plant_map.path}: {mapped.device}: {scenario.path} has none there")
    return member


def _rated(device: Device, table: DrivenTable) -> DrivenTable:
    keys = {"gives": ["max_kw"], "takes": ["charge_kw"]}.get(
        device.directions, ["max_kw", "charge_kw"]
    )
    return table.model_copy(update={key: getattr(table, key) or STAND_IN_KW for key in keys})


def _made_up(plant_map: PlantMap) -> Scenario:
    """Steady sun, stores half full, and a demand of half what the devices can deliver."""
    devices = plant_map.tables.devices
    site: dict[str, Any] = {"name": plant_map.tables.site}
    kinds, most_kw = {device.kind for device, _ in devices}, dict.fromkeys(Commodity, 0.0)
    site |= {"collector": stand_in_field(0)} if WEATHER in kinds else {}
    for device, table in devices:
        if isinstance(table, DrivenTable):
            table = table if table.write else _rated(device, table)
            PARTS[device.kind].stand_in(table, site)
            most_kw[device.buses[0]] += table.max_kw
        elif device.kind in PARTS:
            site[device.kind] = PARTS[device.kind].unmapped
    site["demand_kw"] = most_kw[Commodity.POWER] / 2 or 1.0
    if most_kw[Commodity.HEAT] or HEAT_METER in kinds:
        site.setdefault("heat", {"buy_per_kwh": 0.1, "demand_kw": most_kw[Commodity.HEAT] / 2})
    document = {"horizon": {"steps": 1}, "grid": {"buy_per_kwh": 0, "sell_per_kwh": 0}}
    return scenario_of(plant_map.path, ScenarioTables.model_validate(document | {"sites": [site]}))
