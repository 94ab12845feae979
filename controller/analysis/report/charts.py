"""The charts of a site or a community: power, storage, prices and trades."""

from collections.abc import Mapping

from controller.analysis.report.blocks import Block, chart, trace
from controller.devices.device import Trace
from controller.devices.kinds import DEVICES
from solver.inputs import Floats

TRACES = [
    *(each for kind in sorted(DEVICES, key=lambda kind: kind.asset.order) for each in kind.traces),
    Trace("Power", "bought_kw", "From peers", "area", "#7b5ea7"),
    Trace("Power", "import_kw", "From the grid", "area", "#8d99ae"),
    Trace("Power", "unserved_kw", "Unserved", "area", "#c1121f"),
    Trace("Power", "sold_kw", "To peers", "area_below", "#bfaedc"),
    Trace("Power", "export_kw", "To the grid", "area_below", "#c9cfda"),
    Trace("Power", "demand_kw", "Demand", "steps", "#1d2433"),
    Trace("Heat", "heat_bought_kw", "From peers", "area", "#7b5ea7"),
    Trace("Heat", "heat_import_kw", "District heat", "area", "#8d99ae"),
    Trace("Heat", "heat_unserved_kw", "Unserved", "area", "#c1121f"),
    Trace("Heat", "heat_sold_kw", "To peers", "area_below", "#bfaedc"),
    Trace("Heat", "heat_export_kw", "To the network", "area_below", "#c9cfda"),
    Trace("Heat", "heat_demand_kw", "Demand", "steps", "#1d2433"),
    Trace("Prices", "buy_per_kwh", "Grid, buying", "steps", "#1d2433"),
    Trace("Prices", "traded_per_kwh", "Between peers", "steps", "#7b5ea7"),
    Trace("Prices", "sell_per_kwh", "Grid, selling", "steps", "#8d99ae"),
]
_DRAWN = sorted(TRACES, key=lambda each: each.style)
"""Areas above the axis, then those below it, then lines."""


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
    units = {"Power": "kW", "Stored electricity": "kWh", "Heat": "kW", "Hot water": "kW"}
    units |= {"Stored heat": "kWh", "Prices": f"{currency} per kWh"}
    traces: dict[str, list[Block]] = {title: [] for title in units}
    for each in (each for each in _DRAWN if each.column in shown):
        values = (shown[each.column] * each.sign).clip(0) if each.sign else shown[each.column]
        if (abs(values) > 1e-9).any():
            traces[each.chart].append(trace(each.label, values, each.style, each.colour))
    return [chart(title, unit, traces[title]) for title, unit in units.items() if traces[title]]
