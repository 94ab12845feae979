"""A site's flows as they are reported, and what it would pay with none of its assets."""

from collections.abc import Mapping

from solver.assets import Site
from solver.inputs import Floats, Inputs


def grid_only_cost(site: Site, inputs: Inputs) -> float:
    """Power and hot water from the grid, and heat from district heat or else the boiler."""
    power_kw, cost = inputs.demand_kw, 0.0
    if site.hot_water:
        power_kw = power_kw + site.hot_water.need_kw(inputs)
    if heater := site.water_heater:
        floor = heater.band_kwh[0]
        holding_kw = heater.mixing(inputs.required("hot_water_l_h"), inputs.hours).heat_kw(
            floor, floor
        )
        power_kw = power_kw + holding_kw / heater.heater_efficiency
    if site.heat:
        heat_kw = inputs.required("heat_demand_kw")
        cost = float(inputs.hours @ (heat_kw * inputs.required("heat_buy_per_kwh")))
        cost += site.heat.peak_per_kw * float(heat_kw.max())
    return cost + float(inputs.hours @ (power_kw * inputs.buy_per_kwh))


def temperatures(site: Site, columns: Mapping[str, Floats]) -> dict[str, Floats]:
    """Of the stores whose temperature follows from their level."""
    found = {}
    if store := site.phase_change:
        found["phase_change_c"] = store.temperature_c(columns["phase_change_kwh"])
    if heater := site.water_heater:
        found["water_heater_c"] = heater.cold_c + columns["water_heater_kwh"] / heater.kwh_per_k
    return found
