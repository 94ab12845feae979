"""The ledger's steps. They never overlap, and each keeps the terms that it began under."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache
from typing import NamedTuple, Self

from controller.inputs.horizon import step_start
from controller.inputs.scenario import Scenario
from controller.market.ledger.additions import Additions
from controller.runtime.store.connection import Connection
from solver.inputs import Commodity
from solver.market import Pair, Terms
from solver.market.schemes import Scheme


class Step(NamedTuple):
    start: float
    end: float
    terms: int | None
    """The number of its `StepTerms`. None for a step from version 1, which kept none."""

    @property
    def seconds(self) -> float:
        return self.end - self.start


class Charges(NamedTuple):
    """As in a scenario's grid table."""

    peak_per_kw: float = 0.0
    peak_floor_kw: float = 0.0
    standing_per_day: float = 0.0
    credit_cap: float | None = None


@dataclass(frozen=True)
class StepTerms:
    mode: str
    currency: str
    network: Terms
    members: frozenset[tuple[Commodity, str]]
    charges: Mapping[str, Charges]
    """Of the members that have any."""
    zone: str
    """Whose months those go by, and whose hours a premium."""
    scheme: Scheme | None = None

    @property
    def is_hourly(self) -> bool:
        """Whether the steps of an hour are netted together."""
        return self.scheme is not None and self.scheme.kind == "premium"

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        members = ((c, m.name) for m in scenario.members for c in m.site.connections)
        grids = {member.name: member.site.grid for member in scenario.members}
        charges = {
            site: Charges(*(getattr(grid, key) for key in Charges._fields))
            for site, grid in grids.items()
            if grid.peak_per_kw or grid.standing_per_day or grid.credit_cap is not None
        }
        market = scenario.market.mode, scenario.currency, scenario.terms, frozenset(members)
        return cls(*market, charges, scenario.zone.key, scenario.scheme)

    def to_json(self) -> str:
        network = self.network
        return json.dumps(
            {
                "mode": self.mode,
                "currency": self.currency,
                "wheeling_per_kwh": network.wheeling_per_kwh,
                "heat_wheeling_per_kwh": network.heat_wheeling_per_kwh,
                "pairs": [pair.model_dump() for pair in network.pairs],
                "members": sorted(self.members),
            }
            | ({"charges": self.charges, "timezone": self.zone} if self.charges else {})
            | ({"scheme": self.scheme.model_dump(), "timezone": self.zone} if self.scheme else {})
        )


def put_on_record(
    store: Connection, scenario: Scenario, now: datetime, additions: Additions
) -> int:
    """The number of the scenario's terms. If they have changed, they go into `additions`."""
    query = "SELECT number, terms_json FROM terms ORDER BY number DESC LIMIT 1"
    number, last = store.execute(query).fetchone() or (0, None)
    if (terms := StepTerms.of(scenario).to_json()) == last:
        return int(number)
    known = {site for (site,) in store.execute("SELECT site FROM members")}
    additions.rows["terms"].append((number + 1, now.timestamp(), scenario.currency, terms))
    additions.rows["members"] += [(m.name,) for m in scenario.members if m.name not in known]
    return int(number + 1)


def terms_of(store: Connection, number: int | None) -> StepTerms | None:
    """A step without terms has the earliest that are known."""
    query = "SELECT terms_json FROM terms WHERE number >= ? ORDER BY number LIMIT 1"
    found = store.execute(query, (number or 0,)).fetchone()
    return _from_json(found[0]) if found else None


def steps_within(store: Connection, start_s: float, end_s: float) -> list[Step]:
    """Those that share any time with that stretch, in order."""
    query = """
        SELECT start, "end", terms FROM steps
        WHERE start >= coalesce((SELECT max(start) FROM steps WHERE start <= :start), :start)
        AND start < :end AND "end" > :start ORDER BY start
    """
    return [Step(*row) for row in store.execute(query, {"start": start_s, "end": end_s})]


def steps_covering(
    store: Connection, scenario: Scenario, start_s: float, end_s: float
) -> Iterator[Step]:
    """Adds the steps that are missing."""
    for step, is_new in _laid_out(store, scenario, start_s, end_s):
        if is_new:
            step = step._replace(terms=_in_force_at(store, step.start, scenario.currency))
            store.execute("INSERT INTO steps VALUES (?, ?, ?)", step)
        yield step


def steps_for(
    store: Connection, scenario: Scenario, start_s: float, end_s: float, terms: int
) -> tuple[list[Step], dict[float, Step]]:
    """Those that start in that time, and by their starts those that the store lacks."""
    laid = [each for each in _laid_out(store, scenario, start_s, end_s) if each[0].start >= start_s]
    new = {step.start: step._replace(terms=terms) for step, is_new in laid if is_new}
    return [new.get(step.start, step) for step, _ in laid], new


def _laid_out(
    store: Connection, scenario: Scenario, start_s: float, end_s: float
) -> Iterator[tuple[Step, bool]]:
    """Each with whether it is new. New ones are today's, cut short where older ones stand."""
    while start_s < end_s:
        first = step_start(datetime.fromtimestamp(start_s, UTC), scenario.step, scenario.zone)
        first_s, last_s = first.timestamp(), (first + scenario.step).timestamp()
        near = steps_within(store, first_s, last_s)
        step = next((each for each in near if each.start <= start_s < each.end), None)
        if step is None:
            first_s = max([first_s, *(each.end for each in near if each.end <= start_s)])
            last_s = min([last_s, *(each.start for each in near if each.start > start_s)])
        yield step or Step(first_s, last_s, None), step is None
        start_s = step.end if step else last_s


def _in_force_at(store: Connection, time_s: float, currency: str) -> int:
    """A step that is heard of late is priced in today's currency, so its terms must be too."""
    number = 0
    for number, since_s in store.execute(
        "SELECT number, since FROM terms WHERE currency = ? ORDER BY number DESC",
        (currency,),
    ):
        if since_s <= time_s:
            return int(number)
    return int(number)


@lru_cache(maxsize=16)
def _from_json(text: str) -> StepTerms:
    kept = json.loads(text)
    pairs = tuple(Pair(**pair) for pair in kept["pairs"])
    network = Terms(kept["wheeling_per_kwh"], pairs, kept["heat_wheeling_per_kwh"])
    members = frozenset((Commodity(commodity), site) for commodity, site in kept["members"])
    charges = {site: Charges(*each) for site, each in kept.get("charges", {}).items()}
    zone = kept.get("timezone", "UTC")
    scheme = Scheme.model_validate(kept["scheme"], strict=False) if "scheme" in kept else None
    return StepTerms(kept["mode"], kept["currency"], network, members, charges, zone, scheme)
