"""What a simulated site did, step by step, and the bills that follow from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from controller.horizon import Horizon
from controller.report.flows import Flows, SiteFlows
from controller.scenario import Member, Scenario
from solver.inputs import Floats, Inputs
from solver.market import Position, clear, savings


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

    @property
    def position(self) -> Position:
        inputs = self.inputs
        net_kwh = (self.columns["import_kw"] - self.columns["export_kw"]) * inputs.hours
        return Position(self.member.name, net_kwh, inputs.buy_per_kwh, inputs.sell_per_kwh)

    @property
    def cost_alone(self) -> float:
        inputs, bought, sold = self.inputs, self.columns["import_kw"], self.columns["export_kw"]
        per_hour = bought * inputs.buy_per_kwh - sold * inputs.sell_per_kwh
        return float(inputs.hours @ per_hour) + self.running_cost


def billed(records: Sequence[SiteRecord], scenario: Scenario, period: Horizon) -> Flows:
    """Members pay for metered flows, which are matched by the market's own rule."""
    positions, hours = [record.position for record in records], period.hours.tolist()
    trades = [] if scenario.market.mode == "off" else clear(positions, scenario.terms, hours)
    saved = savings(positions, trades)
    sites = [
        SiteFlows.of(
            name := each.member.name, each.inputs, each.columns, each.cost_alone - saved[name]
        )
        for each in records
    ]
    return Flows(period, scenario.zone, scenario.currency, sites, trades)
