"""A site: the units behind one meter."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from typing import TYPE_CHECKING, TypeVar, cast

import numpy as np

from solver.inputs import Commodity, Floats, Inputs
from solver.schedule import Schedule, by_kind
from solver.site.asset import KINDS, Asset, Store, Worth
from solver.site.bottleneck import Bottleneck
from solver.site.connections import LIMITS, Connection, Grid, HeatNetwork
from solver.state import SiteState

Kind = TypeVar("Kind")


@dataclass(frozen=True, init=False)
class Site:
    """`Site("home", battery=Battery(...))` gives the only unit of a kind, and `site.battery` is it.

    Several of a kind go in `units`, each with a name. Without a grid, it gets one with no limits.
    """

    name: str
    units: tuple[Asset, ...]
    """In the order in which they join the model, with the connections last."""

    def __init__(self, name: str, units: Iterable[Asset] = (), **only: Asset | None) -> None:
        kept = [unit for unit in units if unit.kind not in only]
        for kind, unit in only.items():
            if kind not in KINDS or not (unit is None or isinstance(unit, KINDS[kind])):
                raise TypeError(f"a site takes no {type(unit).__name__} as {kind!r}")
            kept += [unit] if unit else []
        names = {unit.unit for unit in kept}
        if len(names) < len(kept):
            raise ValueError(f"site {name!r} has units that share a name; give each its own")
        kept += [] if Grid.kind in names else [Grid()]
        vars(self).update(name=name, units=tuple(sorted(kept, key=attrgetter("order"))))

    if not TYPE_CHECKING:

        def __getattr__(self, kind):
            if kind not in KINDS:
                raise AttributeError(f"'Site' object has no attribute {kind!r}")
            if len(units := self.all(KINDS[kind])) > 1:
                raise ValueError(f"site {self.name!r} has more than one {kind}; look in its units")
            return next(iter(units), None)

    def all(self, kind: Callable[..., Kind]) -> list[Kind]:
        """Its units of a class, which may be an abstract one."""
        return [unit for unit in self.units if isinstance(unit, cast(type[Kind], kind))]

    def get(self, kind: Callable[..., Kind], name: str = "") -> Kind | None:
        """Its unit of a class that has this name, or that has none."""
        having = (unit for unit in self.units if unit.name == name)
        return next((unit for unit in having if isinstance(unit, cast(type[Kind], kind))), None)

    def with_each(self, kind: Callable[..., Kind], change: Callable[[Kind], Asset]) -> "Site":
        """The site with each unit of a class replaced by `change(unit)`."""
        changed = cast(type[Kind], kind)
        return Site(self.name, (change(u) if isinstance(u, changed) else u for u in self.units))

    @property
    def grid(self) -> Grid:
        return cast(Grid, self.units[-1])

    def narrowed(self, present: Mapping[str, float]) -> "Site":
        """With the grid's limits as they are among the present values of its series."""
        if present.keys().isdisjoint(LIMITS):
            return self
        return Site(self.name, self.units, grid=self.grid.narrowed(present))

    @property
    def heat(self) -> HeatNetwork | None:
        return next((unit for unit in self.units[-2:] if isinstance(unit, HeatNetwork)), None)

    @property
    def connections(self) -> Mapping[Commodity, Connection]:
        heat = self.heat
        return {Commodity.POWER: self.grid, **({Commodity.HEAT: heat} if heat else {})}

    @cached_property
    def bottlenecks(self) -> list[Bottleneck]:
        return self.all(Bottleneck)

    def bottleneck_of(self, unit: Asset) -> Bottleneck | None:
        return next((neck for neck in self.bottlenecks if neck.carries(unit)), None)

    @property
    def backup(self) -> Asset | None:
        """The unit that stands in for district heat. It makes what the peers do not bring."""
        return next((unit for unit in self.units if unit.stands_in()), None)

    @property
    def is_flexible(self) -> bool:
        """Whether prices can change what the site does."""
        return len(self.units) > len(self.connections) + bool(self.backup)

    @cached_property
    def columns(self) -> list[str]:
        """The keys of its schedule's columns."""
        return [unit.key(column) for unit in self.units for column in unit.columns]

    def as_run(self, schedule: Schedule, peer_heat_kw: Floats) -> dict[str, Floats]:
        """A schedule's columns, with a backup's heat as its own and not as the meter's import."""
        columns = dict(schedule.columns)
        if backup := self.backup:
            columns[backup.flows[0]] = (columns["heat_import_kw"] - peer_heat_kw).clip(0)
            columns["heat_import_kw"] = peer_heat_kw
        return columns

    def with_sums(self, columns: Mapping[str, Floats]) -> dict[str, Floats]:
        """As users see them: by kind, and for a kind that has names also as "UNIT.column"."""
        shown = by_kind(columns) | {key: each for key, each in columns.items() if "." in key}
        for unit in (each for each in self.named_units if not each.name):
            shown |= {f"{unit.kind}.{n}": columns[n] for n in unit.columns if n in columns}
        return shown

    @property
    def named_units(self) -> list[Asset]:
        """All of each kind of which any has a name."""
        kinds = {unit.kind for unit in self.units if unit.name}
        return [unit for unit in self.units if unit.kind in kinds]

    def state_after(self, schedule: Schedule, inputs: Inputs) -> SiteState:
        states = {u.unit: u.state_after(inputs.state, schedule, inputs.hours) for u in self.units}
        if peak := self.grid.peak_charge(inputs):
            states[Grid.kind] = peak.state_after(schedule["import_kw"] + schedule["unserved_kw"])
        return SiteState({unit: state for unit, state in states.items() if state})

    def grid_only_cost(self, inputs: Inputs) -> float:
        """What it would pay with none of its assets but a backup for heat."""
        power_kw = sum((unit.grid_only_kw(inputs) for unit in self.units), inputs.demand_kw)
        cost = self.grid.charges(inputs, np.asarray(power_kw))
        if self.heat:
            heat_kw = inputs.required("heat_demand_kw")
            cost += float(inputs.hours @ (heat_kw * inputs.required("heat_buy_per_kwh")))
            cost += self.heat.peak_per_kw * float(heat_kw.max())
        return cost + float(inputs.hours @ (power_kw * inputs.buy_per_kwh))

    def without_end_values(self) -> "Site":
        """For a plan that does not reach the end that they were set for."""
        return self.with_each(Store, lambda store: store.valued_at(None))

    def with_end_values(self, inputs: Inputs) -> "Site":
        """Give each store without an end value what its contents would earn after the last step."""
        if all(store.end_value_per_kwh is not None for store in self.all(Store)):
            return self
        worth = Worth(inputs)
        for unit in self.units:
            unit.bound_worth(worth)

        def valued(store: Store) -> Store:
            if store.end_value_per_kwh is not None:
                return store
            return store.valued_at(max(store.earns_per_kwh(worth), 0.0))

        return self.with_each(Store, valued)
