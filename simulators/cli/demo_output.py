"""The result of a demo as JSON, and as a table."""

from typing import Any

from controller.analysis.report.bills import HEADINGS, bills_of, bills_table
from controller.cli.output import print_table
from controller.cli.times import in_zone
from controller.runtime.clock import iso
from simulators.runs.over_grpc import Run


def demo_document(run: Run, origin: str) -> dict[str, Any]:
    flows, bills = run.flows, bills_of(run.flows)
    return {
        "cost": sum(site.bill for site in flows.sites),
        "grid_only_cost": sum(site.grid_only_cost for site in flows.sites),
        "unserved_kwh": sum(bill.unserved_kwh for bill in bills.values()),
        "setpoints_applied": run.setpoints_applied,
        "traded_kwh": flows.traded_kwh,
        "plans": run.plans,
        "currency": flows.currency,
        "start": iso(flows.horizon.start),
        "end": iso(flows.horizon.end),
        "data": origin,
        "sites": {name: bill._asdict() for name, bill in bills.items()},
    }


def print_demo(run: Run, origin: str) -> None:
    flows, period = run.flows, run.flows.horizon
    span = in_zone(f"{iso(period.start)} to {iso(period.end)}", flows.zone)
    print(f"{span}. Energy in kWh, money in {flows.currency}.")
    *rows, total = bills_table(bills_of(flows))
    print_table(HEADINGS, rows, total=total)
    print(
        f"{run.plans:,} plans, {run.setpoints_applied:,} setpoints applied over gRPC, "
        f"{flows.traded_kwh:,.0f} kWh traded."
    )
    print("Bills hold energy and running costs, not the cost of building the plants.")
    if origin:
        print(origin)
