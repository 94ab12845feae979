"""The result of a demo as JSON, and as a table."""

from typing import Any

from controller.cli.output import number, print_table, saving
from controller.clock import iso
from controller.horizon import Horizon
from controller.scenario import Scenario
from simulators.runs.over_grpc import Run
from simulators.runs.record import Bills, SiteRecord

_FIGURES = ("demand_kwh", "generated_kwh", "bought_kwh", "sold_kwh", "grid_only_cost", "bill")


def demo_document(run: Run, scenario: Scenario, period: Horizon, origin: str) -> dict[str, Any]:
    bills = Bills.of(run.records, scenario)
    sites = {record.member.name: _site_document(record, bills) for record in run.records}
    for trade in bills.trades:
        sites[trade.buyer]["bought_kwh"] += trade.kwh
        sites[trade.seller]["sold_kwh"] += trade.kwh
    return {
        "cost": bills.total,
        "grid_only_cost": sum(site["grid_only_cost"] for site in sites.values()),
        "setpoints_applied": run.setpoints_applied,
        "traded_kwh": bills.traded_kwh,
        "plans": run.plans,
        "currency": scenario.currency,
        "start": iso(period.start),
        "end": iso(period.end),
        "data": origin,
        "sites": sites,
    }


def _site_document(record: SiteRecord, bills: Bills) -> dict[str, float]:
    inputs = record.inputs
    return {
        "demand_kwh": float(inputs.hours @ inputs.demand_kw),
        "generated_kwh": float(inputs.hours @ (record.orc_kw + record.pv_kw)),
        "bought_kwh": 0.0,
        "sold_kwh": 0.0,
        "grid_only_cost": inputs.grid_only_cost,
        "bill": bills.by_site[record.member.name],
    }


def print_demo(demo: dict[str, Any]) -> None:
    print(f"{demo['start']} to {demo['end']}. Energy in kWh, money in {demo['currency']}.")
    total = {key: sum(site[key] for site in demo["sites"].values()) for key in _FIGURES}
    print_table(
        ["Member", "Demand", "Made", "From peers", "To peers", "Grid only", "Bill", "Saving"],
        [_row(name, site) for name, site in demo["sites"].items()],
        total=_row("Community", total),
    )
    print(
        f"{demo['plans']:,} plans, {demo['setpoints_applied']:,} setpoints applied over gRPC, "
        f"{demo['traded_kwh']:,.0f} kWh traded."
    )
    print("Bills hold energy and running costs, not the cost of building the plants.")
    if demo["data"]:
        print(demo["data"])


def _row(name: str, site: dict[str, float]) -> list[str]:
    *energies, grid_only, bill = (site[key] for key in _FIGURES)
    money = [number(grid_only), number(bill), saving(bill, grid_only)]
    return [name, *(number(kwh, 0) for kwh in energies), *money]
