"""A community's plan as JSON, and as a table."""

from collections import defaultdict

from controller.analysis.community_plan import CommunityPlan, MemberPlan
from controller.analysis.report.bills import HEADINGS, bills_of, bills_table
from controller.analysis.report.figures import number
from controller.cli.output import print_table
from controller.inputs.scenario import Scenario
from controller.runtime.clock import iso
from solver.inputs import Commodity
from solver.market import Trade
from solver.market.schemes import Allocation
from solver.parameters import format_duration


def plan_document(result: CommunityPlan, scenario: Scenario) -> dict[str, object]:
    return {
        "status": result.status,
        "gap": result.gap,
        "objective": result.objective,
        "cost": result.cost,
        "grid_only_cost": result.grid_only_cost,
        "unserved_kwh": result.unserved_kwh,
        "currency": scenario.currency,
        "time": [iso(edge_s) for edge_s in result.horizon.edges_s[:-1]],
        "hours": result.horizon.hours.tolist(),
        **result.flows(scenario).shared_totals,
        "sites": {
            member.member.name: _site_document(member) | _shared(result.shared, row)
            for row, member in enumerate(result.members)
        },
        "trades": _trades(result, Commodity.POWER),
        "heat_trades": _trades(result, Commodity.HEAT),
        "gain_left": result.gain_left,
    }


def _trades(result: CommunityPlan, commodity: Commodity) -> list[dict[str, object]]:
    keys = Trade._fields[:-1]
    return [dict(zip(keys, t, strict=False)) for t in result.trades if t.commodity == commodity]


def _shared(shared: Allocation | None, row: int) -> dict[str, object]:
    if shared is None:
        return {}
    return {
        "shared_kwh": shared.taken_kwh[row].round(12).tolist(),
        "shared_export_kwh": shared.given_kwh[row].round(12).tolist(),
        "premium": float(shared.premium[row].sum()),
    }


def _site_document(member: MemberPlan) -> dict[str, object]:
    plan, columns, units = (
        member.plan,
        dict[str, object](),
        defaultdict[str, dict[str, object]](dict),
    )
    for key, values in member.flows.columns.items():
        unit, _, name = key.rpartition(".")
        (units[unit] if unit else columns)[name] = values.round(12).tolist()
    return {
        "status": plan.status,
        "gap": plan.gap,
        "objective": plan.objective - member.spare_cost,
        "bill": member.bill,
        "transfer": member.transfer,
        "grid_only_cost": member.flows.grid_only_cost,
        "unserved_kwh": member.unserved_kwh,
        "flags": plan.flags,
        **columns,
        "units": units,
    }


def print_plan(result: CommunityPlan, scenario: Scenario) -> None:
    horizon = result.horizon
    proof = "optimal" if result.status == "optimal" else f"within {result.gap:.2%} of optimal"
    print(
        f"{horizon.steps} steps of {format_duration(horizon.step)} from "
        f"{horizon.now.astimezone(scenario.zone):%Y-%m-%d %H:%M %Z}: {proof}. "
        f"Energy in kWh, money in {scenario.currency}."
    )
    *rows, total = bills_table(bills_of(result.flows(scenario)))
    print_table(HEADINGS, rows, total=total)
    gain = sum(member.trade_saving for member in result.members)
    if shared := result.shared:
        what = f"saves {number(gain)}"
        if not shared.off_the_bill:
            what = f"earns a premium of {number(float(shared.premium.sum()))}"
        print(f"Members share {number(float(shared.taken_kwh.sum()), 1)} kWh, which {what}.")
    elif scenario.market.mode != "off":
        traded_kwh = sum(trade.kwh for trade in result.trades)
        print(f"Members trade {number(traded_kwh, 1)} kWh, which saves {number(gain)}.")
    if result.gain_left is not None:
        print(f"Better coordination could save at most {number(result.gain_left)} more.")
    for member in result.members:
        for flag in member.plan.flags:
            print(f"Note, {member.member.name}: {flag}.")
