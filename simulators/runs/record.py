"""What a simulated site did, step by step, and the bills that follow from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from controller.horizon import Horizon
from controller.loop.controller import Controller
from controller.report.flows import Flows, SiteFlows
from controller.scenario import Member, Scenario
from solver.inputs import Floats, Inputs
from solver.market import Trade
from solver.market.settlement import Metered, settle


@dataclass(frozen=True, eq=False)
class SiteRecord:
    member: Member
    inputs: Inputs
    columns: Mapping[str, Floats]
    """As in a schedule: mean powers over each step, and levels at its end."""
    running_cost: float

    @classmethod
    def of(
        cls, member: Member, period: Horizon, names: Sequence[str], totals: Floats
    ) -> "SiteRecord":
        """`totals` has a row for each step's edge. A power's column holds its energy so far."""
        columns = {
            name: np.diff(values) / period.hours if name.endswith("_kw") else values[1:]
            for name, values in zip(names, totals.T, strict=True)
        }
        running_cost = float(columns.pop("running_cost")[-1])
        return cls(member, member.inputs(period), columns, running_cost)

    def meters(self) -> list[Metered]:
        inputs = self.inputs
        energies = (self.columns[name] * inputs.hours for name in ("import_kw", "export_kw"))
        rows = np.column_stack((*energies, inputs.buy_per_kwh, inputs.sell_per_kwh)).tolist()
        return list(map(Metered._make, rows))


class Agreements:
    """The firm part of each step's agreement, as a controller saw it."""

    def __init__(self, period: Horizon) -> None:
        self._period = period
        self._firm: dict[int, tuple[list[Trade], dict[str, float]]] = {}

    def note(self, controller: Controller) -> None:
        clearing, steps = controller.trader.clearing, controller.scenario.steps
        if clearing and (step := self._period.step_at(clearing.start)) is not None:
            shares = {site: amount / steps for site, amount in clearing.agreement.transfers.items()}
            self._firm[step] = (
                [trade for trade in clearing.agreement.trades if not trade.step],
                shares,
            )

    def settled(self, records: Sequence[SiteRecord], scenario: Scenario) -> Flows:
        """By the market's own rules, on what the meters counted."""
        period, terms = self._period, None if scenario.market.mode == "off" else scenario.terms
        bills = {record.member.name: record.running_cost for record in records}
        deliveries: list[Trade] = []
        for step, meters in enumerate(zip(*(record.meters() for record in records), strict=True)):
            agreed, shares = self._firm.get(step, ([], {}))
            done = settle(
                agreed, dict(zip(bills, meters, strict=True)), terms, float(period.hours[step])
            )
            deliveries += (trade._replace(step=step) for trade in done.deliveries)
            paid = [
                (site, sign * p.amount)
                for p in done.payments
                for site, sign in ((p.payer, 1), (p.payee, -1))
                if site
            ]
            for site, amount in (*paid, *((site, -share) for site, share in shares.items())):
                bills[site] += amount
        sites = [
            SiteFlows.of(r.member.name, r.inputs, r.columns, bills[r.member.name]) for r in records
        ]
        return Flows(period, scenario.zone, scenario.currency, sites, deliveries)
