"""A sizing as JSON, and as a table."""

from datetime import timedelta
from typing import Any
from zoneinfo import ZoneInfo

from controller.analysis.report.figures import number
from controller.analysis.sizing import Sizing
from controller.cli.output import print_table
from controller.inputs.horizon import Horizon
from solver.sizing.design import Design

_ALL_SEASONS = timedelta(days=350)


def sizing_document(result: Sizing, currency: str) -> dict[str, object]:
    return {
        "status": "feasible" if result.best.gap > 1e-6 else "optimal",
        "gap": result.best.gap,
        "currency": currency,
        "build_nothing": result.builds_nothing,
        "payback_years": result.payback_years,
        **_costs(result.best),
        "without": _costs(result.nothing),
        "assets": _assets(result),
    }


def print_sizing(result: Sizing, currency: str) -> None:
    best, nothing = result.best, result.nothing
    print_table(
        ["Site", "Asset", "Size", "Count", "Investment", "Cost a year"],
        [
            [
                a["site"],
                a["name"],
                f"{number(a['size'], 1)} {a['unit']}",
                number(a["count"], 0),
                number(a["investment"], 0),
                number(a["annual_cost"], 0),
            ]
            for a in _assets(result)
        ],
        text_columns=(0, 1),
    )
    print(
        f"A year costs {number(best.yearly_cost, 0)} {currency}, "
        f"of which {number(best.capital_cost, 0)} is capital."
    )
    if result.builds_nothing:
        boilers = ", apart from the boilers that the heat demand needs" if best.investment else ""
        print(f"Building nothing is best{boilers}: no candidate earns back its cost.")
    else:
        payback = (
            f" It pays back in {result.payback_years:.1f} years." if result.payback_years else ""
        )
        print(f"Building nothing would cost {number(nothing.yearly_cost, 0)}.{payback}")
    if max(best.unserved_kwh, nothing.unserved_kwh) > 1e-3:
        print(
            f"Note: {number(best.unserved_kwh, 0)} kWh a year goes unserved, at a penalty; "
            f"with nothing built, {number(nothing.unserved_kwh, 0)} kWh."
        )
    else:
        print("No demand goes unserved.")
    if best.gap > 1e-6:
        print(f"Note: the search stopped within {best.gap:.2%} of the optimum; raise --time-limit.")


def print_period(period: Horizon, zone: ZoneInfo) -> None:
    ends = period.start, period.end - timedelta.resolution
    days = " to ".join(dict.fromkeys(f"{each.astimezone(zone):%Y-%m-%d}" for each in ends))
    is_short = period.end - period.start < _ALL_SEASONS
    print(f"{days} stands for the year.{' Other seasons are not counted.' * is_short}")


def _costs(design: Design) -> dict[str, float]:
    names = ("investment", "capital_cost", "operating_cost", "unserved_kwh")
    return {"annual_cost": design.yearly_cost, **{name: getattr(design, name) for name in names}}


def _assets(result: Sizing) -> list[dict[str, Any]]:
    return [
        {
            "site": site,
            "asset": (asset := result.assets[site, name]).kind,
            "name": name,
            "size": (size := result.best.sizes[site, name]),
            "unit": asset.size and asset.size.unit,
            "count": round(size / investment.unit) if investment.unit else None,
            "investment": size * investment.cost,
            "annual_cost": size * investment.yearly_cost,
        }
        for (site, name), investment in result.candidates.items()
    ]
