"""Backtests of the reference community under Italy's premium: the table of docs/schemes.md."""

from collections.abc import Iterable

from benchmarks.reference import YEAR
from benchmarks.savings_case import Case, result_of

CASES = {"premium": ("2024-01-15", "2024-04-15", "2024-07-15", "2024-10-14")}
_DAYS = 3
_PREMIUM = {
    "steps = 168": "steps = 36",
    "wheeling_per_kwh = 0.03": f"""scheme = "premium"
[market.preset]
name = "italy"
region = "north"
zonal_per_kwh = {{ file = "{YEAR}", column = "italy_north_spot_per_kwh" }}""",
}


def under_the_premium(start: str, days: int, mode: str) -> Case:
    return Case(start, days, _PREMIUM, ("--market", mode))


def table(names: Iterable[str]) -> None:
    print("\n| from | mode | shared kWh | premium | cost | with hindsight |\n" + "|---" * 6 + "|")
    for start in (start for name in names for start in CASES[name]):
        for mode in ("residual", "coordinated"):
            result = result_of(under_the_premium(start, _DAYS, mode))
            figures = [result["shared_kwh"], result["premium"]]
            figures += [result["cost"]["controller"], result["cost"]["hindsight"]]
            print(f"| {start} | {mode} | {' | '.join(f'{x:.2f}' for x in figures)} |", flush=True)
