"""The charts of a site or a community: power, storage, prices and trades."""

from collections.abc import Mapping

from controller.analysis.report.blocks import Block, Style, chart, trace
from solver.inputs import Floats

_Traces = Mapping[str, tuple[str, Style, str]]

_POWER: _Traces = {
    "orc_kw": ("ORC", "area", "#e4572e"),
    "pv_kw": ("PV", "area", "#f3b61f"),
    "discharge_kw": ("Battery out", "area", "#2a9d8f"),
    "engine_kw": ("Stirling engine", "area", "#b5651d"),
    "bought_kw": ("From peers", "area", "#7b5ea7"),
    "import_kw": ("From the grid", "area", "#8d99ae"),
    "unserved_kw": ("Unserved", "area", "#c1121f"),
    "charge_kw": ("Battery in", "area_below", "#8fd3c7"),
    "heater_kw": ("Store's heater", "area_below", "#e0b48a"),
    "water_heater_kw": ("Water heater", "area_below", "#8ec5e8"),
    "backup_kw": ("Hot water backup", "area_below", "#8ec5e8"),
    "sold_kw": ("To peers", "area_below", "#bfaedc"),
    "export_kw": ("To the grid", "area_below", "#c9cfda"),
    "demand_kw": ("Demand", "steps", "#1d2433"),
}
_STORAGE: _Traces = {"battery_kwh": ("Battery", "line", "#2a9d8f")}
_HEAT: _Traces = {
    "solar_heat_kw": ("Solar heat", "area", "#f3b61f"),
    "recovered_kw": ("Stirling engine", "area", "#b5651d"),
    "boiler_kw": ("Boiler", "area", "#e4572e"),
    "heat_bought_kw": ("From peers", "area", "#7b5ea7"),
    "heat_import_kw": ("District heat", "area", "#8d99ae"),
    "heat_unserved_kw": ("Unserved", "area", "#c1121f"),
    "intake_kw": ("Into the tank", "area_below", "#f8dc93"),
    "exchanger_kw": ("Water heater", "area_below", "#8ec5e8"),
    "heat_sold_kw": ("To peers", "area_below", "#bfaedc"),
    "heat_export_kw": ("To the network", "area_below", "#c9cfda"),
    "heat_demand_kw": ("Demand", "steps", "#1d2433"),
}
_HOT_WATER: _Traces = {
    "low_water_kw": ("From the low tank", "area", "#2a9d8f"),
    "tank_water_kw": ("From the hot tank", "area", "#e4572e"),
    "backup_kw": ("Electric backup", "area", "#8d99ae"),
}
_HEAT_STORAGE: _Traces = {
    "tank_kwh": ("Tank", "line", "#e4572e"),
    "low_tank_kwh": ("Low tank", "line", "#2a9d8f"),
    "phase_change_kwh": ("Phase-change store", "line", "#b5651d"),
    "water_heater_kwh": ("Water heater", "line", "#1f5fbf"),
}
_PRICES: _Traces = {
    "buy_per_kwh": ("Grid, buying", "steps", "#1d2433"),
    "traded_per_kwh": ("Between peers", "steps", "#7b5ea7"),
    "sell_per_kwh": ("Grid, selling", "steps", "#8d99ae"),
}


def flow_charts(columns: Mapping[str, Floats], currency: str) -> list[Block]:
    """A chart for each kind of column that is there and is not all zero."""
    shown = dict(columns)
    for of in ("", "heat_"):
        for meter, peers in (
            (f"{of}import_kw", f"{of}bought_kw"),
            (f"{of}export_kw", f"{of}sold_kw"),
        ):
            if peers in shown:
                shown[meter] = (shown[meter] - shown[peers]).clip(0)
    if (solar_kw := shown.get("solar_heat_kw")) is not None:
        shown |= {"solar_heat_kw": solar_kw.clip(0), "intake_kw": (-solar_kw).clip(0)}
    shown = {name: values for name, values in shown.items() if (abs(values) > 1e-9).any()}
    charts = []
    for title, unit, looks in (
        ("Power", "kW", _POWER),
        ("Stored electricity", "kWh", _STORAGE),
        ("Heat", "kW", _HEAT),
        ("Hot water", "kW", _HOT_WATER),
        ("Stored heat", "kWh", _HEAT_STORAGE),
        ("Prices", f"{currency} per kWh", _PRICES),
    ):
        if traces := [
            trace(label, shown[name], style, colour)
            for name, (label, style, colour) in looks.items()
            if name in shown
        ]:
            charts.append(chart(title, unit, traces))
    return charts
