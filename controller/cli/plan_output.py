"""A community's plan as JSON, and as a table."""

from controller.cli.output import number, print_table, saving
from controller.clock import iso
from controller.offline.community_plan import CommunityPlan, MemberPlan
from controller.scenario import Scenario
from solver.parameters import format_duration


def plan_document(result: CommunityPlan, scenario: Scenario) -> dict[str, object]:
    return {
        "status": result.status,
        "gap": result.gap,
        "objective": result.objective,
        "cost": result.cost,
        "grid_only_cost": result.grid_only_cost,
        "currency": scenario.currency,
        "time": [iso(edge_s) for edge_s in result.horizon.edges_s[:-1]],
        "hours": result.horizon.hours.tolist(),
        "sites": {member.site.name: _site_document(member) for member in result.members},
        "trades": [trade._asdict() for trade in result.trades],
    }


def _site_document(member: MemberPlan) -> dict[str, object]:
    plan = member.plan
    return {
        "status": plan.status,
        "gap": plan.gap,
        "objective": plan.objective,
        "bill": member.bill,
        "grid_only_cost": member.inputs.grid_only_cost,
        "flags": plan.flags,
        "demand_kw": member.inputs.demand_kw.tolist(),
        **{name: getattr(plan.schedule, name).round(9).tolist() for name in member.site.columns},
    }


def print_plan(result: CommunityPlan, scenario: Scenario) -> None:
    horizon = result.horizon
    proof = "optimal" if result.status == "optimal" else f"within {result.gap:.2%} of optimal"
    print(
        f"{horizon.steps} steps of {format_duration(horizon.step)} from "
        f"{horizon.now.astimezone(scenario.zone):%Y-%m-%d %H:%M %Z}: {proof}. "
        f"Energy in kWh, money in {scenario.currency}."
    )
    figures = [_figures(member) for member in result.members]
    print_table(
        ["Site", "Demand", "ORC", "PV", "Import", "Export", "Grid only", "Bill", "Saving"],
        [_row(m.site.name, own) for m, own in zip(result.members, figures, strict=True)],
        total=_row("Community", [sum(column) for column in zip(*figures, strict=True)]),
    )
    if scenario.market.mode != "off":
        gain = sum(member.trade_saving for member in result.members)
        traded_kwh = sum(trade.kwh for trade in result.trades)
        print(f"Members trade {number(traded_kwh, 1)} kWh, which saves {number(gain)}.")
    for member in result.members:
        for flag in member.plan.flags:
            print(f"Note, {member.site.name}: {flag}.")


def _figures(member: MemberPlan) -> list[float]:
    schedule, inputs = member.plan.schedule, member.inputs
    flows_kw = (schedule.orc_kw, schedule.pv_kw, schedule.import_kw, schedule.export_kw)
    energies = [float(inputs.hours @ power_kw) for power_kw in (inputs.demand_kw, *flows_kw)]
    return [*energies, member.inputs.grid_only_cost, member.bill]


def _row(name: str, figures: list[float]) -> list[str]:
    *energies, grid_only, bill = figures
    money = [number(grid_only), number(bill), saving(bill, grid_only)]
    return [name, *(number(kwh, 1) for kwh in energies), *money]
