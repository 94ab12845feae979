"""Turns the offers of a site's assets into setpoints that keep the grid's limits."""

from dataclasses import dataclass, field

from solver.assets import Grid
from solver.dispatch.conditions import Conditions, Setpoints
from solver.dispatch.merit_order import Balance, Block, Offer, balance
from solver.parameters import LARGEST

_NEGLIGIBLE_KW = 1e-6


@dataclass(frozen=True)
class SiteOffers:
    buy_per_kwh: float
    sell_per_kwh: float
    orc: Offer = field(default_factory=Offer)
    battery: Offer = field(default_factory=Offer)
    peers_kw: float = 0.0
    """What peers supply or, below zero, take."""
    peers_per_kwh: float = 0.0


def choose_setpoints(offers: SiteOffers, grid: Grid, now: Conditions, why: str) -> Setpoints:
    pv = _overridden(Offer(0.0, [Block(now.pv_available_kw, 0.0)]), now.overrides.pv_kw)
    orc = _overridden(offers.orc, now.overrides.orc_kw)
    battery = _overridden(offers.battery, now.overrides.battery_kw)
    best = _cheapest([pv, orc, battery], offers, grid, now.demand_kw)
    if best.excess_kw > _NEGLIGIBLE_KW and offers.orc.lowest_kw:
        # The export limit comes before the ORC's minimum load.
        best = _cheapest([pv, Offer(), battery], offers, grid, now.demand_kw)
    pv_kw, orc_kw, battery_kw, grid_kw = (round(kw, 9) + 0.0 for kw in best.powers_kw)
    curtailed = pv_kw < now.pv_available_kw - _NEGLIGIBLE_KW
    # Even a limit that does not bind now keeps a brightening sky from passing the export limit.
    pv_limit_kw = pv_kw if curtailed else pv_kw + grid.most_export_kw + grid_kw
    if now.overrides.pv_kw is not None:
        pv_limit_kw = min(pv_limit_kw, now.overrides.pv_kw)
    doing = [
        *(["running the ORC"] if orc_kw > _NEGLIGIBLE_KW else []),
        *(["curtailing PV"] if curtailed else []),
        *_either_way(battery_kw, "discharging", "charging"),
        *_either_way(grid_kw, "importing", "exporting"),
    ]
    return Setpoints(
        orc_kw=orc_kw,
        pv_limit_kw=pv_limit_kw,
        battery_kw=battery_kw,
        reason=f"{', '.join(doing) or 'idle'}: {why}",
    )


def _overridden(offer: Offer, power_kw: float | None) -> Offer:
    return offer if power_kw is None else offer.leaning_to(power_kw, LARGEST)


def _cheapest(assets: list[Offer], offers: SiteOffers, grid: Grid, demand_kw: float) -> Balance:
    """Importing and exporting are tried apart, because selling may pay more than buying costs."""
    import_kw = max(demand_kw - sum(offer.lowest_kw for offer in assets), 0.0)
    export_kw = max(sum(offer.highest_kw for offer in assets) - demand_kw, 0.0)
    export_kw = min(export_kw, grid.most_export_kw)
    importing = Block(min(import_kw, grid.most_import_kw), offers.buy_per_kwh)
    exporting = Block(0.0, offers.sell_per_kwh)
    if offers.sell_per_kwh <= offers.buy_per_kwh:
        peers_kw = min(max(offers.peers_kw, -export_kw), importing.up_to_kw)
        price = min(max(offers.peers_per_kwh, offers.sell_per_kwh), offers.buy_per_kwh)
        to_grid = Block(min(peers_kw, 0.0), offers.sell_per_kwh)
        blocks = [to_grid, Block(max(peers_kw, 0.0), price), importing]
        return balance([*assets, Offer(-export_kw, blocks)], demand_kw)
    buying = balance([*assets, Offer(0.0, [importing])], demand_kw)
    if not export_kw:
        return buying
    selling = balance([*assets, Offer(-export_kw, [exporting])], demand_kw)
    selling_cost = selling.cost_per_hour - export_kw * offers.sell_per_kwh
    return selling if buying.excess_kw or selling_cost < buying.cost_per_hour else buying


def _either_way(power_kw: float, positive: str, negative: str) -> list[str]:
    return [] if abs(power_kw) <= _NEGLIGIBLE_KW else [positive if power_kw > 0 else negative]
