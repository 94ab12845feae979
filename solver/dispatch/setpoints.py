"""Turns the offers of a site's units into setpoints that keep the meters' limits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from solver.dispatch.conditions import Conditions
from solver.dispatch.limits import NEGLIGIBLE_KW, Allocation, allocate
from solver.dispatch.merit_order import Offer, Supply
from solver.dispatch.meter import Meter
from solver.dispatch.moment import Controlled, Dispatched, Guide, Moment, Rank
from solver.dispatch.policy import Policy
from solver.dispatch.sharing import narrow_behind, off_the_grid
from solver.inputs import Commodity
from solver.parameters import LARGEST
from solver.site.connections import HeatNetwork, HeatState
from solver.site.site import Site

_ANY_HEAT_KW = LARGEST / 100
_AT_THE_METER = {
    Commodity.POWER: ("importing", "exporting"),
    Commodity.HEAT: ("importing heat", "exporting heat"),
}


@dataclass(frozen=True)
class Setpoints:
    told_kw: Mapping[str, float]
    """By unit: power or heat into its bus, so a battery that charges has a negative one."""
    reason: str
    net_kw: Mapping[str, float] = field(default_factory=dict)
    """By unit: what its bus's meter is expected to show if that unit gives nothing."""


def dispatch_by_value(
    site: Site, policy: Policy, step: int, now: Conditions, hours: float, hold_hours: float
) -> Setpoints:
    """The cheapest setpoints if the present readings last for the `hours` left of the step."""
    site = site.narrowed(now.own)
    moment = Moment(site, now, hours, hold_hours)
    guide = policy.guide(step)
    grid, heat = moment.grid_meter(guide), None
    if site.heat and policy.inputs.heat_demand_kw is not None:
        heat = _heat_meter(site.heat, moment, guide)
    moment.notes.append(f"the grid asks {grid.buy_per_kwh:.3f} and pays {grid.sell_per_kwh:.3f}")
    if grid.peak_per_kwh:
        moment.notes.append(f"import beyond {grid.peak_kw:.2f} kW would raise the month's peak")
    return _dispatch(moment, guide, grid, heat)


def dispatch_by_rule(site: Site, now: Conditions, hours: float) -> Setpoints:
    """Charge on surplus and discharge on deficit, for the time until the next dispatch."""
    site = site.narrowed(now.own)
    moment = Moment(site, now, hours, hours, notes=["own energy first, without a plan"])
    grid = Meter(Rank.IMPORT, Rank.EXPORT_LESS, site.grid.most_import_kw, site.grid.most_export_kw)
    heat = Meter(Rank.IMPORT, 0.0, site.heat.most_import_kw, 0.0) if site.heat else None
    return _dispatch(moment, None, grid, heat)


def _heat_meter(network: HeatNetwork, moment: Moment, guide: Guide) -> Meter:
    meter = Meter.planned(network, guide.inputs, guide.step)
    import_kw, export_kw = meter.most_import_kw, meter.most_export_kw
    if network.peak_per_kw:
        planned_kw = float(guide.schedule["heat_import_kw"].max())
        import_kw = min(import_kw, max(moment.now.state.of(HeatState).heat_peak_kw, planned_kw))
    if moment.site.backup:  # Only what peers have agreed to send is in the network.
        import_kw = max(meter.peers_kw, 0.0)
    if not meter.sell_per_kwh:  # Heat that nobody pays for stays here.
        export_kw = min(export_kw, max(-meter.peers_kw, 0.0))
    return replace(meter, most_import_kw=import_kw, most_export_kw=export_kw)


def _dispatch(moment: Moment, guide: Guide | None, grid: Meter, heat: Meter | None) -> Setpoints:
    if heat and any(unit.serves_heat for unit in moment.site.all(Controlled)):
        moment = replace(moment, heat_supply=_heat_supply(moment, guide, grid, heat))
    doing = _balance(Commodity.POWER, grid, moment, guide) or "idle"
    if abs(grid.peers_kw) > 1e-3:
        way = "supply" if grid.peers_kw > 0 else "take"
        moment.notes.append(f"peers {way} {abs(grid.peers_kw):.2f} kW")
    reason = f"{doing}: {', '.join(moment.notes)}"
    if heat and (doing := _balance(Commodity.HEAT, heat, moment, guide)):
        reason += f"; {doing}"
    units = moment.site.all(Controlled)
    return Setpoints(
        {unit.unit: moment.told_kw.get(unit.unit, 0.0) for unit in units}, reason, moment.net_kw
    )


def _heat_supply(moment: Moment, guide: Guide | None, grid: Meter, heat: Meter) -> Supply:
    """Without the units that serve heat. It depends on the others' power, so that is tried out."""
    trial = replace(moment, offers={}, told_kw={}, notes=[], net_kw={})
    _balance(Commodity.POWER, grid, trial, guide)
    units = trial.site.all(Controlled)
    trial.told_kw.update((unit.unit, 0.0) for unit in units if unit.serves_heat)
    offers = []
    for unit in (each for each in units if each.bus == Commodity.HEAT):
        offer = unit.offer(trial, guide) if guide else unit.offer_by_rule(trial)
        if (asked_kw := trial.now.overrides_kw.get(unit.unit)) is not None:
            offer = Offer(min(max(asked_kw, offer.lowest_kw), offer.highest_kw))
        doubt = trial.now.obedience.get(unit.unit)
        offers.append(offer.within(doubt.least_kw, doubt.most_kw) if doubt else offer)
    unasked_kw = sum(unit.unasked_kw(trial, Commodity.HEAT) for unit in trial.site.all(Dispatched))
    return heat.supply(offers, trial.now.heat_demand_kw - unasked_kw, _ANY_HEAT_KW)


def _balance(bus: Commodity, meter: Meter, moment: Moment, guide: Guide | None) -> str:
    """Adds one bus's setpoints to the moment's, and says what its units are doing."""
    site, now = moment.site, moment.now
    units = [unit for unit in site.all(Controlled) if unit.bus == bus]
    offers = moment.offers
    offers.clear()
    turns = sorted(units, key=lambda unit: _turn(unit, now, guide))
    # To choose whether to run, a machine must know what the others offer.
    for unit in sorted(turns, key=lambda unit: guide is not None and unit.unit in guide.runs):
        offer = unit.offer(moment, guide) if guide else unit.offer_by_rule(moment)
        asked_kw = now.overrides_kw.get(unit.unit)
        offers[unit.unit] = offer if asked_kw is None else offer.leaning_to(asked_kw, LARGEST)
        neck = site.bottlenecks and site.bottleneck_of(unit)
        if neck and all(each.unit in offers for each in neck.among(units)):
            narrow_behind(neck, moment)
    offers = {unit.unit: offers[unit.unit] for unit in turns}
    demand_kw = now.demand_kw if bus == Commodity.POWER else now.heat_demand_kw
    demand_kw -= sum(unit.unasked_kw(moment, bus) for unit in site.all(Dispatched))
    slow = {unit.unit for unit in units if unit.is_machine}
    machines = [name for name in reversed(offers) if name in slow]

    def cheapest(meter: Meter, offers: Mapping[str, Offer]) -> Allocation:
        """A unit for which there is less than its least draw stands."""
        chosen = allocate(meter, offers, demand_kw, now.obedience, machines, _teams(units))
        for unit in reversed(units):
            if 0 < -chosen.told_kw[unit.unit] < unit.min_draw_kw - NEGLIGIBLE_KW:
                return cheapest(meter, {**offers, unit.unit: Offer()})
        return chosen

    if ruled := [u for u in units if not (u.takes_from_the_grid and u.gives_to_the_grid)]:
        chosen = off_the_grid(ruled, moment, meter, offers, cheapest)
    else:
        chosen = cheapest(meter, offers)
    moment.told_kw.update(chosen.told_kw)
    moment.net_kw.update((name, chosen.meter_kw + kw) for name, kw in chosen.counted_kw.items())
    held_back = _set_limits([unit for unit in units if unit.takes_a_limit], moment, chosen)
    doing = []
    for unit in units:
        power_kw = held_back.get(unit.unit, chosen.told_kw[unit.unit])
        doing += [w + f" ({unit.name})" * bool(unit.name) for w in _words(power_kw, *unit.doing)]
    return ", ".join([*doing, *_words(chosen.meter_kw, *_AT_THE_METER[bus])])


def _turn(unit: Controlled, now: Conditions, guide: Guide | None) -> tuple[bool, int, float]:
    """The fastest come first. Machines of a kind may share their heat: first, the most wanted."""
    wanted_kw = 0.0
    if unit.is_machine:
        wanted_kw = now.overrides_kw.get(unit.unit, guide.planned_kw(unit) if guide else 0.0)
    return not unit.takes_a_limit, unit.order, -round(wanted_kw / (unit.rated_kw[1] or 1), 3)


def _teams(units: Sequence[Controlled]) -> list[list[str]]:
    kinds = dict.fromkeys(unit.kind for unit in units if unit.moves_together and unit.name)
    return [[unit.unit for unit in units if unit.kind == kind] for kind in kinds]


def _set_limits(units: list[Controlled], moment: Moment, chosen: Allocation) -> dict[str, float]:
    """Even a limit that does not bind now keeps a brightening sky from passing the export limit.

    Returns by how much each unit is held back.
    """
    held_kw = {u.unit: moment.offers[u.unit].highest_kw - chosen.told_kw[u.unit] for u in units}
    free = [name for name, power_kw in held_kw.items() if power_kw <= NEGLIGIBLE_KW]
    for name in held_kw:
        limit_kw = chosen.told_kw[name] + (chosen.export_room_kw / len(free) if name in free else 0)
        moment.told_kw[name] = min(limit_kw, moment.now.overrides_kw.get(name, limit_kw))
    return held_kw


def _words(power_kw: float, giving: str, taking: str) -> list[str]:
    words = giving if power_kw > 0 else taking
    return [words] if words and abs(power_kw) > NEGLIGIBLE_KW else []
