"""Dispatch under a policy: answer the meter with what stored energy is worth."""

import numpy as np

from solver.assets import Battery, Orc, Site
from solver.dispatch.conditions import (
    Conditions,
    Setpoints,
    battery_range_kw,
    orc_range_kw,
    solar_heat_kw,
)
from solver.dispatch.curves import ValueCurves
from solver.dispatch.merit_order import Block, Offer
from solver.dispatch.policy import Policy
from solver.dispatch.site_offers import SiteOffers, choose_setpoints
from solver.inputs import Commodity, Floats, Inputs

_WORTH_A_MOVE = 0.004
"""A setpoint moves only for a gain above this share of the price, so that it does not flap."""
_TIE_BREAK = 1e-5
"""Above the rounding in the curves, so that between equals the plan decides."""


def dispatch_by_value(
    site: Site, policy: Policy, step: int, now: Conditions, hours: float, hold_hours: float
) -> Setpoints:
    """The cheapest setpoints if the present readings last for the `hours` left of the step."""
    schedule = policy.plan.schedule
    buy, sell = float(policy.inputs.buy_per_kwh[step]), float(policy.inputs.sell_per_kwh[step])
    why = f"the grid asks {buy:.3f} and pays {sell:.3f}"
    orc = battery = Offer()
    if site.orc:
        wanted = bool(schedule.orc_on[step] > 0.5)
        range_kw = orc_range_kw(site, site.orc, now, hours, hold_hours, wanted=wanted)
        orc = _orc_offer(site, site.orc, policy.tank, step, now, hours, range_kw)
        orc = orc.leaning_to(float(schedule.orc_kw[step]), _TIE_BREAK)
    if site.battery and policy.battery:
        battery = _battery_offer(site.battery, policy.battery, step, now, hours)
        planned_kw = float(schedule.discharge_kw[step] - schedule.charge_kw[step])
        battery = battery.leaning_to(planned_kw, _TIE_BREAK)
        why += (
            f", a stored kWh is worth {float(policy.battery.at(step, now.state.battery_kwh)):.3f}"
        )
    if now.previous:
        orc = orc.leaning_to(now.previous.orc_kw, _WORTH_A_MOVE * abs(buy))
        battery = battery.leaning_to(now.previous.battery_kw, _WORTH_A_MOVE * abs(buy))
    peers_kw, peers_per_kwh = _peers(policy.inputs, step)
    if abs(peers_kw) > 1e-3:
        why += f", peers {'supply' if peers_kw > 0 else 'take'} {abs(peers_kw):.2f} kW"
    offers = SiteOffers(buy, sell, orc, battery, peers_kw, peers_per_kwh)
    return choose_setpoints(offers, site.grid, now, why)


def _peers(inputs: Inputs, step: int) -> tuple[float, float]:
    """Their power and its price. Only a plan's first step is ever agreed."""
    peers = inputs.peers.get(Commodity.POWER)
    if step or peers is None or peers.net_kw is None:
        return 0.0, 0.0
    net_kw = float(peers.net_kw[0])
    return net_kw, float((peers.buy_per_kwh if net_kw > 0 else peers.sell_per_kwh)[0])


def _battery_offer(
    battery: Battery, curves: ValueCurves, step: int, now: Conditions, hours: float
) -> Offer:
    """Each block takes the level at the end of the step through one cell of the curve."""
    inward, outward = battery.charge_efficiency, battery.discharge_efficiency
    drawn_kw = (now.state.battery_kwh - curves.levels_kwh) / hours
    crossings_kw = np.append(drawn_kw * np.where(drawn_kw > 0, outward, 1 / inward), 0.0)
    edges_kw, middles_kw = _blocks_between(battery_range_kw(battery, now, hours), crossings_kw)
    drawn_per_kwh = np.where(middles_kw > 0, 1 / outward, inward)
    value = curves.at(step, now.state.battery_kwh - middles_kw * drawn_per_kwh * hours)
    return _offer(edges_kw, value * drawn_per_kwh + np.sign(middles_kw) * battery.wear_per_kwh)


def _orc_offer(
    site: Site,
    orc: Orc,
    curves: ValueCurves | None,
    step: int,
    now: Conditions,
    hours: float,
    range_kw: tuple[float, float],
) -> Offer:
    """Heat costs what it would be worth in the tank, and nothing if the tank cannot hold it."""
    if curves is None:
        return Offer(range_kw[0], [Block(range_kw[1], orc.cost_per_net_kwh)])
    untouched_kwh = now.state.tank_kwh + solar_heat_kw(site, now) * hours
    crossings_kw = (untouched_kwh - curves.levels_kwh) * orc.efficiency / hours
    edges_kw, middles_kw = _blocks_between(range_kw, crossings_kw)
    left_kwh = untouched_kwh - middles_kw * hours / orc.efficiency
    value = np.where(left_kwh > curves.levels_kwh[-1], 0.0, curves.at(step, left_kwh))
    return _offer(edges_kw, orc.cost_per_net_kwh + value / orc.efficiency)


def _blocks_between(range_kw: tuple[float, float], cuts_kw: Floats) -> tuple[Floats, Floats]:
    lowest, highest = range_kw
    inside = np.sort(cuts_kw[(cuts_kw > lowest) & (cuts_kw < highest)])
    edges = np.concatenate(([lowest], inside, [highest]))
    return edges, (edges[:-1] + edges[1:]) / 2


def _offer(edges_kw: Floats, prices: Floats) -> Offer:
    return Offer(float(edges_kw[0]), list(map(Block, edges_kw[1:].tolist(), prices.tolist())))
