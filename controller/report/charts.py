"""The charts of a site or a community: power, storage, prices and trades."""

from collections.abc import Mapping

from controller.report.blocks import Block, Style, chart, trace
from solver.inputs import Floats

_Traces = Mapping[str, tuple[str, Style, str]]

_POWER: _Traces = {
    "orc_kw": ("ORC", "area", "#e4572e"),
    "pv_kw": ("PV", "area", "#f3b61f"),
    "discharge_kw": ("Battery out", "area", "#2a9d8f"),
    "bought_kw": ("From peers", "area", "#7b5ea7"),
    "import_kw": ("From the grid", "area", "#8d99ae"),
    "unserved_kw": ("Unserved", "area", "#c1121f"),
    "charge_kw": ("Battery in", "area_below", "#8fd3c7"),
    "sold_kw": ("To peers", "area_below", "#bfaedc"),
    "export_kw": ("To the grid", "area_below", "#c9cfda"),
    "demand_kw": ("Demand", "steps", "#1d2433"),
}
_STORAGE: _Traces = {"battery_kwh": ("Battery", "line", "#2a9d8f")}
_HEAT_STORAGE: _Traces = {"tank_kwh": ("Tank", "line", "#e4572e")}
_PRICES: _Traces = {
    "buy_per_kwh": ("Grid, buying", "steps", "#1d2433"),
    "traded_per_kwh": ("Between peers", "steps", "#7b5ea7"),
    "sell_per_kwh": ("Grid, selling", "steps", "#8d99ae"),
}


def flow_charts(columns: Mapping[str, Floats], currency: str) -> list[Block]:
    """A chart for each kind of column that is there and is not all zero."""
    shown = dict(columns)
    for meter, peers in (("import_kw", "bought_kw"), ("export_kw", "sold_kw")):
        if peers in shown:
            shown[meter] = (shown[meter] - shown[peers]).clip(0)
    shown = {name: values for name, values in shown.items() if (abs(values) > 1e-9).any()}
    charts = []
    for title, unit, looks in (
        ("Power", "kW", _POWER),
        ("Stored electricity", "kWh", _STORAGE),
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
