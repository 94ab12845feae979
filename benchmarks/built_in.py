"""The demo's community and data for 2024, under the reference year's names of files and columns."""

from datetime import timedelta, timezone
from importlib.resources import files
from pathlib import Path

import pandas as pd

from simulators.demo.generated import ORIGIN, irradiance, load, wholesale

__all__ = ["ORIGIN", "write_stand_in"]

_LOADS = {
    **dict.fromkeys(("home_a", "home_c", "home_e"), "home_1"),
    **dict.fromkeys(("home_b", "home_d"), "home_2"),
    **{"plant_a": "dairy", "plant_b": "bakery", "office": "office", "farm": "farm"},
}
_SUN, _PRICE = "bologna_irradiance_w_m2", "italy_north_spot_per_kwh"
_OFTEN_NEGATIVE = "netherlands_spot_per_kwh"


def write_stand_in(community: Path, year: Path) -> None:
    """Moved 90 degrees east, so that noon is when the reference year has it."""
    hours = pd.date_range("2024-01-01", periods=8784, freq="h", tz=timezone(timedelta(hours=-5)))
    columns = {name: load(built_in, hours) for name, built_in in _LOADS.items()}
    prices = wholesale(hours)
    columns |= {_SUN: irradiance(hours), _PRICE: prices, _OFTEN_NEGATIVE: prices - 0.04}
    times = (hours - timedelta(hours=6)).tz_convert("UTC").strftime("%Y-%m-%dT%H:%MZ")

    text = files("simulators.demo").joinpath("community.toml").read_text()
    names = {built_in: name for name, built_in in _LOADS.items()}
    names |= {"irradiance_w_m2": _SUN, "wholesale_per_kwh": _PRICE}
    changes = {f'column = "{old}"': f'column = "{new}"' for old, new in names.items()}
    changes |= {"generated.csv": f"../data/{year.name}", "GMT+5": "GMT-1", "-79.95": "10.05"}
    for old, new in changes.items():
        text = text.replace(old, new)

    for path in (community, year):
        path.parent.mkdir(parents=True, exist_ok=True)
    community.write_text(text)
    pd.DataFrame(columns, index=times).round(4).to_csv(year, index_label="time")
