"""What a simulated site did, step by step, and the bills that follow from it."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from controller.analysis.report.flows import Flows, SiteFlows
from controller.inputs.horizon import Horizon
from controller.inputs.scenario import Member, Scenario
from controller.loop.controller import Controller
from solver.inputs import Commodity, Floats, Inputs
from solver.market import Trade
from solver.market.schemes import Allocation, Meters, allocate
from solver.market.settlement import Metered, settle
from solver.planning.bidding import stored_in


@dataclass(frozen=True, eq=False)
class SiteRecord:
    member: Member
    inputs: Inputs
    columns: Mapping[str, Floats]
    """As in a schedule: mean powers over each step, and levels at its end."""
    running_cost: float
    """With the peak and standing charges, which the market does not settle."""

    @classmethod
    def of(
        cls, member: Member, period: Horizon, totals: Sequence[Mapping[str, float]]
    ) -> "SiteRecord":
        """`totals` are those at each step's edge. A power's total is its energy so far."""
        edges = {name: np.array([each.get(name, 0.0) for each in totals]) for name in totals[-1]}
        running_cost = float(edges.pop("running_cost")[-1])
        columns = {
            name: np.diff(values) / period.hours if name.endswith("_kw") else values[1:]
            for name, values in edges.items()
        }
        if network := member.site.heat:
            if network.import_limit_kw is not None:
                # The simulated meter counts all that is lacking, even with no pipe to bring it.
                lacking_kw = columns["heat_import_kw"]
                columns["heat_import_kw"] = np.minimum(lacking_kw, network.import_limit_kw)
                columns["heat_unserved_kw"] = lacking_kw - columns["heat_import_kw"]
            running_cost += network.peak_per_kw * float(columns["heat_import_kw"].max())
        inputs = member.inputs(period)
        running_cost += member.site.grid.charges(inputs, columns["import_kw"])
        return cls(member, inputs, columns, running_cost)

    def meters(self, commodity: Commodity) -> list[Metered]:
        names = self.member.site.connections[commodity].columns[:2]
        energies = (self.columns[name] * self.inputs.hours for name in names)
        return list(
            map(
                Metered._make, np.column_stack((*energies, *self.inputs.tariff(commodity))).tolist()
            )
        )


class Agreements:
    """The firm part of each step's agreement, as a controller saw it."""

    def __init__(self, period: Horizon) -> None:
        self._period = period
        self._firm: dict[int, tuple[list[Trade], dict[str, float]]] = {}

    def note(self, controller: Controller) -> None:
        clearing = controller.trader.clearing
        if clearing and (step := self._period.step_at(clearing.start)) is not None:
            steps = controller.scenario.horizon(clearing.start).steps
            shares = {site: amount / steps for site, amount in clearing.agreement.transfers.items()}
            self._firm[step] = (
                [trade for trade in clearing.agreement.trades if not trade.step],
                shares,
            )

    def settled(self, records: Sequence[SiteRecord], scenario: Scenario) -> Flows:
        """By the market's own rules, on what the meters counted."""
        period, terms = self._period, None if scenario.market.mode == "off" else scenario.terms
        bills = defaultdict[str | None, float](float)
        deliveries: list[Trade] = []
        shared = _shared(records, scenario, period)
        for commodity in Commodity:
            network = None if shared and commodity == Commodity.POWER else terms
            meters = {
                r.member.name: r.meters(commodity)
                for r in records
                if commodity in r.member.site.connections
            }
            for step, metered in enumerate(zip(*meters.values(), strict=True)):
                agreed = [t for t in self._firm.get(step, ([], {}))[0] if t.commodity == commodity]
                counted = dict(zip(meters, metered, strict=True))
                done = settle(agreed, counted, network, float(period.hours[step]), commodity)
                deliveries += (trade._replace(step=step) for trade in done.deliveries)
                for payment in done.payments:
                    bills[payment.payer] += payment.amount
                    bills[payment.payee] -= payment.amount
        if shared:
            buy, sell = np.swapaxes([r.inputs.tariff(Commodity.POWER) for r in records], 0, 1)
            for site, saved in zip(shared.sites, shared.saved(buy, sell), strict=True):
                bills[site] -= float(saved.sum())
        for _, shares in self._firm.values():
            for site, share in shares.items():
                bills[site] -= share
        sites = [
            SiteFlows.of(r.member, r.inputs, r.columns, r.running_cost + bills[r.member.name])
            for r in records
        ]
        return Flows(period, scenario.zone, scenario.currency, sites, deliveries, shared)


def _shared(
    records: Sequence[SiteRecord], scenario: Scenario, period: Horizon
) -> Allocation | None:
    """What passed between batteries is known here, and left out as in a plan."""
    if scenario.scheme is None:
        return None
    bought, sold = ([r.columns[name] for r in records] for name in ("import_kw", "export_kw"))
    stored = [stored_in(r.member.site, r.columns) for r in records]
    powers_kw = np.array([bought, sold, [0 * period.hours if kw is None else kw for kw in stored]])
    meters = Meters([r.member.name for r in records], *powers_kw * period.hours)
    return allocate(scenario.scheme, scenario.rates(period.edges_s), meters)
