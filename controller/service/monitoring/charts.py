"""Charts of a site or the community over time: what happened, against what was and is planned."""

from collections.abc import Iterable, Mapping

import numpy as np

from controller.analysis.report.blocks import Block, Style, chart, trace
from controller.analysis.report.charts import flow_charts
from controller.service.monitoring.track import COLUMNS
from solver.inputs import Floats

_IS_PRICE = np.array([name.endswith("_per_kwh") for name in COLUMNS])


def live_charts(tables: Iterable[tuple[Floats, Floats]], currency: str) -> list[Block]:
    """From each site's planned and measured table. The flows are the plan's from now on."""
    planned, measured = _summed(tables)
    happened = ~np.isnan(measured["import_kw"])
    ahead = np.arange(len(happened)) > np.flatnonzero(happened).max(initial=-1)
    course = {name: np.where(ahead, planned[name], measured[name]) for name in COLUMNS}
    for of in ("", "heat_"):
        # A trade that was agreed may be more than went through the meter.
        for traded, metered in (("bought_kw", "import_kw"), ("sold_kw", "export_kw")):
            course[of + traded] = np.minimum(
                np.nan_to_num(course[of + traded]), course[of + metered]
            )
    flows = [each for each in flow_charts(course, currency) if each["unit"] != "kWh"]
    return [*flows[:1], *_against_plan(planned, measured), *flows[1:]]


def _against_plan(planned: Mapping[str, Floats], measured: Mapping[str, Floats]) -> list[Block]:
    def at_the_meter(columns: Mapping[str, Floats]) -> dict[str, Floats]:
        return {**columns, "net_kw": columns["import_kw"] - columns["export_kw"]}

    planned = at_the_meter(planned)
    measured = at_the_meter(measured)
    charts = []
    for title, name, colour in (
        ("Import at the meter", "net_kw", "#1d2433"),
        ("ORC", "orc_kw", "#e4572e"),
        ("Battery", "battery_kwh", "#2a9d8f"),
        ("Tank", "tank_kwh", "#e4572e"),
        ("Phase-change store", "phase_change_kwh", "#b5651d"),
        ("Water heater", "water_heater_kwh", "#1f5fbf"),
    ):
        if not np.isnan(np.fmax(planned[name], measured[name])).all():
            is_level = name.endswith("_kwh")
            styles: tuple[Style, Style] = (
                ("line", "dashed_line") if is_level else ("steps", "dashed")
            )
            traces = [
                trace("Measured", measured[name], styles[0], colour),
                trace("Planned", planned[name], styles[1], "#8d99ae"),
            ]
            charts.append(chart(f"{title}, against the plan", "kWh" if is_level else "kW", traces))
    return charts


def _summed(tables: Iterable[tuple[Floats, Floats]]) -> list[dict[str, Floats]]:
    """Prices are averaged. What no site knows stays unknown."""
    totals: Floats = np.zeros(1)
    counts: Floats = np.zeros(1)
    for pair in map(np.array, tables):
        known = ~np.isnan(pair)
        totals, counts = totals + np.where(known, pair, 0), counts + known
    totals = np.where(counts > 0, totals / np.where(_IS_PRICE, counts.clip(1), 1), np.nan)
    return [dict(zip(COLUMNS, totals[side].T, strict=True)) for side in (0, 1)]
