"""What a simulated site did, step by step, and the bills that follow from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from controller.devices.readings import Device
from controller.horizon import Horizon
from controller.scenario import Member, Scenario
from simulators.plant.site import SimulatedSite
from solver.inputs import Floats, Inputs
from solver.market import Position, Trade, clear, savings


class Totals(NamedTuple):
    """A site's running totals, and its levels."""

    import_kwh: float
    export_kwh: float
    orc_kwh: float
    pv_kwh: float
    battery_out_kwh: float
    running_cost: float
    battery_kwh: float
    tank_kwh: float

    @classmethod
    def of(cls, site: SimulatedSite) -> "Totals":
        site.catch_up()
        return cls(
            site.counters.import_kwh,
            site.counters.export_kwh,
            site.delivered_kwh.get(Device.ORC, 0.0),
            site.delivered_kwh.get(Device.PV, 0.0),
            site.delivered_kwh.get(Device.BATTERY, 0.0),
            site.running_cost,
            site.battery.level_kwh if site.battery else 0.0,
            site.orc.tank_kwh if site.orc else 0.0,
        )


@dataclass(frozen=True, eq=False)
class SiteRecord:
    """Mean powers over each step, and levels at its end."""

    member: Member
    inputs: Inputs
    import_kw: Floats
    export_kw: Floats
    orc_kw: Floats
    pv_kw: Floats
    battery_kw: Floats
    battery_kwh: Floats
    tank_kwh: Floats
    running_cost: float

    @classmethod
    def of(cls, member: Member, period: Horizon, totals: Floats) -> "SiteRecord":
        """`totals` has a row for each field of `Totals`, and a column for each step's edge."""
        bought, sold, orc, pv, battery = np.diff(totals[:5]) / period.hours
        cost, (battery_kwh, tank_kwh) = float(totals[5, -1]), totals[6:, 1:]
        inputs = member.inputs(period)
        return cls(member, inputs, bought, sold, orc, pv, battery, battery_kwh, tank_kwh, cost)

    @property
    def position(self) -> Position:
        inputs = self.inputs
        net_kwh = (self.import_kw - self.export_kw) * inputs.hours
        return Position(self.member.name, net_kwh, inputs.buy_per_kwh, inputs.sell_per_kwh)

    @property
    def cost_alone(self) -> float:
        inputs = self.inputs
        per_hour = self.import_kw * inputs.buy_per_kwh - self.export_kw * inputs.sell_per_kwh
        return float(inputs.hours @ per_hour) + self.running_cost


@dataclass(frozen=True)
class Bills:
    by_site: dict[str, float]
    trades: Sequence[Trade]

    @classmethod
    def of(cls, records: Sequence[SiteRecord], scenario: Scenario) -> "Bills":
        """Members pay for metered flows, which are matched by the market's own rule."""
        positions = [record.position for record in records]
        hours = records[0].inputs.hours.tolist()
        trades = [] if scenario.market.mode == "off" else clear(positions, scenario.terms, hours)
        saved = savings(positions, trades)
        return cls({r.member.name: r.cost_alone - saved[r.member.name] for r in records}, trades)

    @property
    def total(self) -> float:
        return sum(self.by_site.values())

    @property
    def traded_kwh(self) -> float:
        return sum(trade.kwh for trade in self.trades)
