"""Risk indices as JSON, and as text."""

from collections.abc import Mapping

from controller.analysis.monte_carlo import Outcome
from controller.analysis.report.figures import number
from controller.analysis.risk import Risk
from controller.cli.output import print_table
from solver.risk.igdt import Gap, Indices


def risk_document(risk: Risk, outcomes: Mapping[str, Outcome], currency: str) -> dict[str, object]:
    robust = risk.robustness
    return {
        "base_cost": risk.robust.base,
        "unserved_kwh": risk.unserved_kwh,
        "budget": risk.robust.budget,
        "currency": currency,
        **_indices(risk.robust, robust, "unbounded"),
        "solar_alpha": 1.0 if robust.solar_alpha is None else robust.solar_alpha,
        "opportunity": _indices(risk.opportune, risk.opportunity, "unreachable"),
        "monte_carlo": {plan: vars(outcome) for plan, outcome in outcomes.items()},
    }


def _indices(gap: Gap, indices: Indices, without: str) -> dict[str, object]:
    alphas = {"demand_alpha": indices.demand_alpha, "solar_alpha": indices.solar_alpha}
    return {
        "cost_limit": gap.limit,
        **alphas,
        without: [name for name, alpha in alphas.items() if alpha is None],
        "pareto": [point._asdict() for point in indices.front],
        "compromise": indices.compromise._asdict() if indices.compromise else None,
    }


def print_risk(risk: Risk, outcomes: Mapping[str, Outcome], currency: str) -> None:
    robust, lucky = risk.robustness, risk.opportunity
    print(f"The base optimum is {number(risk.robust.base)} {currency}.")
    print(f"Unserved demand: {number(risk.unserved_kwh, 1)} kWh.")
    print(f"\nIt stays within {number(risk.robust.limit)} with either of:")
    print("  " + _either(robust.demand_alpha, "up to {} more demand", "any demand (unbounded)"))
    print("  " + _either(robust.solar_alpha, "up to {} less sun", "no sun at all (unbounded)"))
    _print_front(robust, "More demand", "Less sun")
    print(f"It falls to {number(risk.opportune.limit)} with either of:")
    print("  " + _either(lucky.demand_alpha, "{} less demand", "no fall in demand is enough"))
    print("  " + _either(lucky.solar_alpha, "{} more sun", "no amount of sun is enough"))
    _print_front(lucky, "Less demand", "More sun")
    if outcomes:
        print_table(
            ["Plan", "Mean cost", "Spread", "Worst", "Budget holds", "Unserved kWh"],
            [
                [
                    plan,
                    number(o.mean_cost),
                    number(o.spread),
                    number(o.worst_cost),
                    f"{o.within_budget:.1%}",
                    number(o.unserved_kwh, 1),
                ]
                for plan, o in outcomes.items()
            ],
        )


def _either(alpha: float | None, found: str, otherwise: str) -> str:
    return otherwise if alpha is None else found.format(f"{alpha:.2%}")


def _print_front(indices: Indices, *headings: str) -> None:
    if indices.compromise:
        points = [("", point) for point in indices.front] + [
            ("best compromise", indices.compromise)
        ]
        rows = ([label, *(f"{alpha:.2%}" for alpha in point)] for label, point in points)
        print_table(["Both together", *headings], rows)
