"""A backtest as JSON, as a table, and as the head of its report."""

from controller.analysis.report import blocks
from controller.analysis.report.figures import number, saving
from controller.cli.output import print_table
from controller.cli.times import in_zone
from controller.runtime.clock import iso
from simulators.backtest.comparison import Comparison

_NAMES = {
    "grid_only": "Grid only",
    "no_battery": "No batteries, with hindsight",
    "rule": "Charge on surplus, discharge on deficit",
    "flash": "Flash discharge",
    "split": "Split discharge",
    "constant_efficiency": "sorc, planning with a constant efficiency",
    "controller": "sorc",
    "hindsight": "Hindsight",
}
_HEADINGS = ("Policy", "Cost", "Saving", "Unserved kWh", "Batteries' worth captured")


def backtest_document(result: Comparison) -> dict[str, object]:
    flows = result.flows
    return {
        "cost": result.cost,
        "captured": {policy: result.captured(policy) for policy in ("rule", "controller")},
        "traded_kwh": flows.traded_kwh,
        **flows.shared_totals,
        "failed_plans": result.failed_plans,
        "missed_kwh": {policy: round(kwh, 6) + 0.0 for policy, kwh in result.missed_kwh.items()},
        "unserved_kwh": {name: round(kwh, 6) + 0.0 for name, kwh in result.unserved_kwh.items()},
        "currency": flows.currency,
        "start": iso(flows.horizon.start),
        "end": iso(flows.horizon.end),
        "sites": {
            site.name: {policy: costs[site.name] for policy, costs in result.by_site.items()}
            for site in flows.sites
        },
    }


def print_backtest(result: Comparison) -> None:
    period = result.flows.horizon
    span = in_zone(f"{iso(period.start)} to {iso(period.end)}", result.flows.zone)
    print(f"{span}. Money in {result.flows.currency}.")
    print_table(_HEADINGS, _rows(result))
    if totals := result.flows.shared_totals:
        earned = f", and earned a premium of {number(totals['premium'])}" * bool(totals["premium"])
        print(f"Under sorc, members shared {number(totals['shared_kwh'], 1)} kWh{earned}.")
    if result.failed_plans:
        print(f"{result.failed_plans:,} plans failed, and their sites ran on a fallback.")
    for policy, missed_kwh in result.missed_kwh.items():
        if missed_kwh >= 0.005:
            print(f"{_NAMES[policy]}: deadlines were missed by {number(missed_kwh)} kWh.")


def backtest_blocks(result: Comparison) -> list[blocks.Block]:
    title = f"Against other policies, in {result.flows.currency}, with stored energy credited"
    return [blocks.table(title, _HEADINGS, _rows(result))]


def _rows(result: Comparison) -> list[list[str]]:
    cost, rows = result.cost, []
    for policy in cost:
        share = None if policy == "grid_only" else result.captured(policy)
        rows.append(
            [
                _NAMES[policy],
                number(cost[policy]),
                saving(cost[policy], cost["grid_only"]),
                number(result.unserved_kwh.get(policy), 1),
                _share(share),
            ]
        )
    return rows


def _share(share: float | None) -> str:
    """Of batteries that are worth next to nothing, a small loss is thousands of percent."""
    if share is None:
        return "-"
    return "under -100%" if share < -1 else f"{number(100 * share, 1)}%"
