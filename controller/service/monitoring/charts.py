"""Charts of a site or the community over time: what happened, against what was and is planned."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from controller.analysis.report.blocks import Block, Style, chart, trace
from controller.analysis.report.charts import TRACES, flow_charts
from controller.service.monitoring.track import ORC_ON
from solver.inputs import Floats
from solver.schedule import by_kind
from solver.site.asset import Asset

Tables = tuple[tuple[str, ...], Floats, Floats]
"""A site's keys, with its planned and its measured table."""


def live_charts(
    sites: Iterable[Tables], currency: str, units: Iterable[Asset] = (), *, one_site: bool = False
) -> list[Block]:
    """The flows are the plan's from now on. Each of `units` also gets a chart of its own.

    For `one_site`, the import and the prices are shaded where an ORC ran, or is to run.
    """
    planned_by_key, measured_by_key = _summed(sites)
    planned, measured = _by_kind(planned_by_key), _by_kind(measured_by_key)
    happened = ~np.isnan(measured["import_kw"])
    ahead = np.arange(len(happened)) > np.flatnonzero(happened).max(initial=-1)
    course = {name: np.where(ahead, planned[name], measured[name]) for name in planned}
    for name in ("buy_per_kwh", "sell_per_kwh", "unserved_kw", "heat_unserved_kw"):
        if name in course:  # These are known without a reading, or only from the plan.
            course[name] = np.where(np.isnan(course[name]), planned[name], course[name])
    for of in ("", "heat_") if "heat_import_kw" in course else ("",):
        # A trade that was agreed may be more than went through the meter.
        for traded, metered in (("bought_kw", "import_kw"), ("sold_kw", "export_kw")):
            course[of + traded] = np.minimum(
                np.nan_to_num(course[of + traded]), course[of + metered]
            )
    flows = [each for each in flow_charts(course, currency) if each["unit"] != "kWh"]
    for columns in (planned, measured):
        columns["net_kw"] = columns["import_kw"] - columns["export_kw"]
    watched = [("Import at the meter", "net_kw", "#1d2433")]
    watched += [(each.label, each.column, each.colour) for each in TRACES if each.against_plan]
    own = [
        (u.label[0].upper() + u.label[1:], u.key(u.level or u.flows[0]), "#1d2433") for u in units
    ]
    compared = list(_against_plan(watched, planned, measured))
    prices = [each for each in flows if each["title"] == "Prices"]
    flows = [each for each in flows if each["title"] != "Prices"]
    if one_site and ORC_ON in course:
        for each in (*compared[:1], *prices):
            each["traces"].append(trace("ORC on", course[ORC_ON].clip(0, 1), "shade", "#e4572e"))
    return [
        *flows[:1],
        *compared[:1],
        *prices,
        *compared[1:],
        *_against_plan(own, planned_by_key, measured_by_key),
        *flows[1:],
    ]


def _against_plan(
    watched: Iterable[tuple[str, str, str]],
    planned: Mapping[str, Floats],
    measured: Mapping[str, Floats],
) -> Iterator[Block]:
    """For each title, column and colour of which anything is known."""
    for title, name, colour in watched:
        if name in planned and not np.isnan(np.fmax(planned[name], measured[name])).all():
            is_level = name.endswith("_kwh")
            styles: tuple[Style, Style] = (
                ("line", "dashed_line") if is_level else ("steps", "dashed")
            )
            traces = [
                trace("Measured", measured[name], styles[0], colour),
                trace("Planned", planned[name], styles[1], "#8d99ae"),
            ]
            yield chart(f"{title}, against the plan", "kWh" if is_level else "kW", traces)


def _summed(sites: Iterable[Tables]) -> list[dict[str, Floats]]:
    """Planned and measured. Prices are averaged. What no site knows stays unknown."""
    alike = defaultdict[tuple[str, ...], Floats](lambda: np.zeros(1))
    for keys, *pair in sites:  # Sites with the same keys are added as whole tables, for speed.
        alike[keys] = alike[keys] + np.array([np.nan_to_num(pair), ~np.isnan(pair)])
    sums = defaultdict[str, Floats](lambda: np.zeros(1))
    for keys, tables in alike.items():
        for index, key in enumerate(keys):
            sums[key] = sums[key] + tables[..., index]
    known = {
        key: np.where(count > 0, total / (count.clip(1) if key.endswith("_per_kwh") else 1), np.nan)
        for key, (total, count) in sums.items()
    }
    return [{key: values[side] for key, values in known.items()} for side in (0, 1)]


def _by_kind(columns: Mapping[str, Floats]) -> dict[str, Floats]:
    """One unit that is not known does not hide the others."""
    known = by_kind({key: 1.0 * ~np.isnan(values) for key, values in columns.items()})
    sums = by_kind({key: np.nan_to_num(values) for key, values in columns.items()})
    return {name: np.where(known[name] > 0, values, np.nan) for name, values in sums.items()}
