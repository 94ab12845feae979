"""What `sorc series` prints."""

from math import ceil, floor, isnan
from zoneinfo import ZoneInfo

import numpy as np

from controller.cli.output import print_json
from controller.cli.times import in_zone
from controller.inputs.series.files import Reading
from controller.inputs.series.series import Timeline
from controller.inputs.series.typical_year import HOUR_S
from controller.runtime.clock import iso
from controller.runtime.errors import InputError
from controller.runtime.logs import printable
from controller.runtime.quantities import IRRADIANCE, POWER, WATER

_TOTALS = {POWER: (1.0, "kWh"), IRRADIANCE: (1e-3, "kWh/m2"), WATER: (1.0, "l")}
_MOST_GAPS_SHOWN = 5


def print_reading(reading: Reading, year: int, zone: ZoneInfo | None, *, as_json: bool) -> None:
    series = reading.series
    notes = list(reading.notes)
    unit = reading.quantity.unit
    if np.nanmax(np.abs(series.values)) > 1e100:
        raise InputError(f"{reading.column!r} has values beyond any {unit}; check the file")
    try:
        series = reading.checked()
    except InputError as error:
        notes.append(f"a scenario would refuse it: {error}")
    timeline = series if isinstance(series, Timeline) else series.during(range(year, year + 1))
    first_s, last_s = timeline.span_s
    hours, values = np.diff(timeline.edges_s) / HOUR_S, timeline.values
    integral = float(np.nansum(values * hours))
    known_hours = float(hours[~np.isnan(values)].sum())
    factor, total_unit = _TOTALS.get(reading.quantity, (0.0, ""))
    gaps = _gaps(timeline)
    if as_json:
        edges_s = HOUR_S * np.arange(floor(first_s / HOUR_S), ceil(last_s / HOUR_S) + 1.0)
        means = series.means(edges_s).tolist()
        print_json(
            {
                "column": reading.column,
                "unit": unit,
                "read_as": notes,
                "span": [iso(first_s), iso(last_s)],
                "mean": _rounded(integral / known_hours),
                "total": _rounded(integral * factor) if factor else None,
                "total_unit": total_unit or None,
                "gaps": gaps,
                "time": [iso(edge_s) for edge_s in edges_s[:-1]],
                "values": [None if isnan(mean) else _rounded(mean) for mean in means],
            }
        )
        return
    shown = [" to ".join(gap) for gap in gaps[:_MOST_GAPS_SHOWN]]
    if len(gaps) > len(shown):
        shown.append(f"and {len(gaps) - len(shown)} more")
    extremes = f"from {np.nanmin(values):.6g} to {np.nanmax(values):.6g}"
    summary = {
        "Column": [reading.column],
        "Span": [f"{iso(first_s)} to {iso(last_s)}, {known_hours:,.6g} hours with values"],
        "Mean": [f"{integral / known_hours:.6g} {unit}, {extremes}"],
        "Total": [f"{integral * factor:,.3f} {total_unit}"] if factor else [],
        "Gaps": shown or ["none"],
        "Read as": notes,
    }
    for heading, lines in summary.items():
        for index, line in enumerate(lines):
            print(f"{'' if index else heading:9}{printable(in_zone(line, zone))}")


def _gaps(timeline: Timeline) -> list[list[str]]:
    changes = np.flatnonzero(np.diff(np.isnan(timeline.values), prepend=False, append=False))
    return [[iso(start), iso(end)] for start, end in timeline.edges_s[changes].reshape(-1, 2)]


def _rounded(value: float) -> float:
    """Without the last digits, which come from sums of floats and not from the file."""
    return float(f"{value:.10g}")
