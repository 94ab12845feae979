"""What a site is trading and saving at this moment."""

from collections.abc import Mapping
from dataclasses import dataclass

from controller.devices.meters import METER
from controller.loop.forecast.prices import Basis
from controller.loop.planner import SitePlan
from controller.loop.telemetry.snapshot import Snapshot
from solver.dispatch.moment import Controlled
from solver.inputs import Commodity, Peers


@dataclass(frozen=True)
class Savings:
    """Savings are rates, which a restart does not reset. Charging makes one negative for a time."""

    buy_per_kwh: float
    sell_per_kwh: float
    prices_are_estimates: bool
    bought_kw: Mapping[Commodity, float]
    """From peers, as agreed for this step. Below zero it is sold."""
    saved_by_trade_per_hour: float
    saved_by_assets_per_hour: float
    """On electricity, against the same demand from the grid, less running costs and wear."""


def savings_of(
    plan: SitePlan | None, snapshot: Snapshot, firm: Mapping[Commodity, Peers]
) -> Savings | None:
    """None without a plan for the present, whose prices these are, or without a meter reading."""
    step = plan.horizon.step_at(snapshot.time) if plan else None
    if plan is None or step is None or snapshot.conditions is None:
        return None
    inputs, site = plan.policy.inputs, snapshot.site
    bought_kw, by_trade = dict.fromkeys(plan.site.connections, 0.0), 0.0
    for commodity in bought_kw.keys() & firm.keys():
        peers = firm[commodity]
        bought_kw[commodity] = net_kw = 0.0 if peers.net_kw is None else peers.net_kw.item()
        tariff = (prices.item(step) for prices in inputs.tariff(commodity))
        by_trade += _at_tariff(net_kw, *tariff) - net_kw * peers.buy_per_kwh.item()

    buy, sell = inputs.buy_per_kwh.item(step), inputs.sell_per_kwh.item(step)
    metered_kw = alone_kw = snapshot.readings[METER].into_kw(Commodity.POWER)
    running_per_hour = 0.0
    for device in snapshot.usable:
        if (unit := device.unit_in(site, Controlled)).makes_power:
            power_kw = snapshot.readings[device].into_kw(Commodity.POWER)
            alone_kw += power_kw
            running_per_hour += unit.cost_per_hour(power_kw)
    by_assets = (
        _at_tariff(alone_kw, buy, sell) - _at_tariff(metered_kw, buy, sell) - running_per_hour
    )
    estimated = plan.price_bases[step] == Basis.ESTIMATED
    return Savings(buy, sell, estimated, bought_kw, by_trade, by_assets)


def _at_tariff(bought_kw: float, buy_per_kwh: float, sell_per_kwh: float) -> float:
    return bought_kw * (buy_per_kwh if bought_kw > 0 else sell_per_kwh)
