"""Backtests of measured homes under a peak charge: the table of docs/savings.md."""

from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.reference import YEAR
from benchmarks.savings_case import Case, result_of

_SCENARIO = """timezone = "{zone}"
latitude = {place[0]}
longitude = {place[1]}
horizon = {{ steps = {steps}, step = "{step}" }}
[grid]
buy_per_kwh = {buy}
sell_per_kwh = 0.05
peak_per_kw = 4
[[sites]]
name = "home"
demand_kw = {{ file = "{file}", column = "{load}" }}
pv.available_kw = {{ file = "{file}", column = "{pv}", scale = {scale} }}
[sites.battery]
capacity_kwh = 6.4
charge_kw = 5
discharge_kw = 5
charge_efficiency = 0.95
discharge_efficiency = 0.95
"""
_SYDNEY = {"zone": "Australia/Sydney", "place": (-33.9, 151.2), "steps": 72, "step": "30min"}
_SYDNEY |= {"load": "load", "pv": "pv_1040wp", "scale": 4 / 1.04}
_FONTANA = {"zone": "America/Los_Angeles", "place": (34.1, -117.4), "steps": 36, "step": "1h"}
_QUARTERS = {
    "ausgrid": (("2011-07-01", 92), ("2011-10-01", 92), ("2012-01-01", 91), ("2012-04-01", 90)),
    "fontana": (("2016-08-01", 92), ("2016-11-01", 92), ("2017-02-01", 89), ("2017-05-01", 91)),
}


def _fontana(home: int) -> dict[str, object]:
    return _FONTANA | {"load": f"load_{home}", "pv": f"pv_{home}", "scale": 1}


CASES = {
    "peak-sydney": ("ausgrid", _SYDNEY, None),
    "peak-fontana": ("fontana", _fontana(10), "tou"),
}
"""The data, the home, and the column of its price. Without one, a kWh costs 0.25."""
TUNING = {
    "peak-tuning-flat": ("fontana", _fontana(1), None),
    "peak-tuning-tou": ("fontana", _fontana(2), "tou"),
}
"""The homes on which the constants were chosen. They are run only by name."""


def rows(name: str, folder: Path) -> list[str]:
    data, home, price = (CASES | TUNING)[name]
    file = YEAR.parent / f"measured/{data}.csv"
    buy = f'{{ file = "{file}", column = "{price}" }}' if price else 0.25
    (path := folder / "peaks.toml").write_text(_SCENARIO.format(file=file, buy=buy, **home))
    costs = [result_of(Case(*quarter, scenario=path))["cost"] for quarter in _QUARTERS[data]]
    return [
        f"| {name} | {policy} | {' | '.join(f'{cost[policy]:.2f}' for cost in costs)} |"
        for policy in ("rule", "controller", "hindsight")
    ]


def table(names: Iterable[str]) -> None:
    print("\n| case | policy | quarter 1 | 2 | 3 | 4 |\n" + "|---" * 6 + "|")
    for name in names:
        with TemporaryDirectory() as folder:
            print(*rows(name, Path(folder)), sep="\n", flush=True)
