"""Large communities, generated from the reference year. No two sites have the same model."""

from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.reference import YEAR

SUNNY_MORNING = datetime(2024, 7, 15, 8, tzinfo=UTC)
_LOADS = ("home_a", "home_b", "home_c", "home_d", "home_e", "plant_a", "plant_b", "office", "farm")
_WEEKS = 12
_KINDS = ("orc battery",) * 8 + ("pv battery",) * 6 + ("battery",) * 2 + ("",) * 3 + ("orc tank",)
"""Of each twenty sites. The one with a tank has an on/off ORC."""


def write_crowd(
    folder: Path,
    sites: int,
    *,
    now: datetime = SUNNY_MORNING,
    tables: str = "horizon = { steps = 48 }",
    endpoints: Mapping[int, str] | None = None,
) -> Path:
    """A scenario whose data is moved so that `now` is a sunny July morning."""
    _write_data(folder / "data.csv", now)
    lines = [
        tables,
        f"grid.buy_per_kwh = {_series('spot', 1, 0.12)}",
        f"grid.sell_per_kwh = {_series('spot', 0.9)}",
        "market.wheeling_per_kwh = 0.03",
    ]
    for number in range(sites):
        lines += ["[[sites]]", *_site(number)]
        lines += [f'endpoint = "{endpoints[number]}"'] if endpoints else []
    (path := folder / "crowd.toml").write_text("\n".join(lines))
    return path


def _write_data(path: Path, now: datetime) -> None:
    year = pd.read_csv(YEAR, index_col="time", parse_dates=True)
    columns = {"spot": year["italy_north_spot_per_kwh"], "sun": year["bologna_irradiance_w_m2"]}
    for name in _LOADS:
        columns |= {f"{name}_{week}": year[name].shift(168 * week) for week in range(_WEEKS)}
    days = pd.DataFrame(columns).loc[SUNNY_MORNING - timedelta(37) : SUNNY_MORNING + timedelta(14)]
    moved = days.shift(freq=now.replace(minute=0, second=0, microsecond=0) - SUNNY_MORNING)
    moved.to_csv(path, date_format="%Y-%m-%dT%H:%MZ")


def _site(number: int) -> list[str]:
    random, kind = np.random.default_rng(number), _KINDS[number % len(_KINDS)]
    size_kw = random.lognormal(0, 0.7)

    def about(value: float, spread: float = 0.3) -> float:
        return round(value * random.uniform(1 - spread, 1 + spread), 4)

    load = f"{random.choice(_LOADS)}_{random.integers(_WEEKS)}"
    lines = [f'name = "site-{number}"', f"demand_kw = {_series(load, about(size_kw))}"]
    if "pv" in kind:
        lines.append(f"pv.available_kw = {_series('sun', about(0.004 * size_kw))}")
    if "orc" in kind:
        max_kw = about(2.5 * size_kw)
        lines += [
            f"collector = {{ area_m2 = {about(20 * max_kw)}, efficiency = {about(0.6, 0.1)}, "
            f"irradiance_w_m2 = {_series('sun', 1)} }}",
            f"orc.max_kw = {max_kw}\norc.efficiency = {about(0.1, 0.2)}\norc.cost_per_kwh = 0.02",
        ]
        if "tank" in kind:
            lines += [
                f"tank = {{ capacity_kwh = {about(30 * max_kw)}, loss_per_hour = 0.01 }}",
                f'orc.min_kw = {about(0.3 * max_kw)}\norc.start_cost = 0.05\norc.min_up = "2h"',
            ]
    if "battery" in kind:
        kwh = about(8 * size_kw)
        lines.append(
            f"battery = {{ capacity_kwh = {kwh}, initial_kwh = {about(kwh / 2)}, "
            f"charge_kw = {about(kwh / 2)}, discharge_kw = {about(kwh / 2)}, "
            f"charge_efficiency = {about(0.95, 0.02)}, discharge_efficiency = {about(0.95, 0.02)}, "
            f"wear_per_kwh = {about(0.01)} }}"
        )
    return lines


def _series(column: str, scale: float, offset: float = 0.0) -> str:
    return f'{{ file = "data.csv", column = "{column}", scale = {scale}, offset = {offset} }}'
