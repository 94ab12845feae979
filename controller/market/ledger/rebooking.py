"""Books the grid operator's readings: all is worked out first, and then written at once."""

from collections import Counter, defaultdict
from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from math import isnan
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from controller.inputs.scenario import Scenario
from controller.market.ledger.additions import Additions
from controller.market.ledger.counted import Row, counted
from controller.market.ledger.entries import account_of
from controller.market.ledger.meter_data import MOST_READINGS, Difference, MeterData, Outcome
from controller.market.ledger.rates import hour_start, rates_of
from controller.market.ledger.records import Source
from controller.market.ledger.settling import settlements_of
from controller.market.ledger.step_records import StepRecord, add_rates, records_of
from controller.market.ledger.steps import Step, StepTerms, put_on_record, steps_for
from controller.runtime.clock import iso
from controller.runtime.errors import InputError, suggestion
from controller.runtime.store.connection import Connection
from solver.inputs import Commodity, Floats

Look = Callable[[Callable[[Connection], Any]], Awaitable[Any]]
"""Calls a function with the store."""
Run = Callable[..., Awaitable[Any]]
"""Calls a pure function with the arguments that follow it."""

_READINGS_A_BATCH = 2_000
_LONGEST_SPREAD_S = 3600.0
_SAME_KWH, _SAME_PRICE = 1e-7, 1e-6

_Tallies = defaultdict[str, Counter[str]]
"""By member, the fields of its `Difference`."""


class _Reading(NamedTuple):
    """Of one member in one step, with the scenario's tariff. NaN is not known."""

    import_kwh: float
    export_kwh: float
    buy_per_kwh: float
    sell_per_kwh: float


@dataclass(frozen=True)
class Rebooking:
    outcome: Outcome
    additions: Additions
    span_s: tuple[float, float]
    seen: Sequence[int]

    def write(self, store: Connection) -> bool:
        """False, with nothing written, if those steps have changed since it was worked out."""
        with store:
            store.execute("BEGIN IMMEDIATE")
            if fresh := _sizes(store, self.span_s) == self.seen:
                self.additions.write(store)
        return fresh


async def rebooking_of(
    data: MeterData, scenario: Scenario, now: datetime, look: Look, run: Run
) -> Rebooking:
    """It only reads. Steps that the ledger lacks get the scenario's terms. Raises `InputError`."""
    start_s, end_s, now_s = data.start.timestamp(), data.end.timestamp(), now.timestamp()
    _check_size(data, scenario)
    additions, terms = Additions(), StepTerms.of(scenario)
    number = await look(lambda store: put_on_record(store, scenario, now, additions))
    span_s = start_s, end_s
    seen = await look(lambda store: _sizes(store, span_s))
    steps, new = await look(lambda store: steps_for(store, scenario, start_s, end_s, number))
    _check_steps(steps, now_s)
    _check_members(data, scenario, await look(_members))
    readings = _readings(data, scenario, steps)

    tallies, changes, currencies = _Tallies(Counter), Additions(), set()
    outdated = 0
    for first, batch in _batches(steps, len(data.meters), scenario.zone):
        records = await look(lambda store, batch=batch: records_of(store, batch, terms))  # type: ignore[misc]
        _check_periods(records)
        add_rates(records, scenario)
        currencies |= {record.terms.currency for record in records}
        own = {site: each[first : first + len(batch)] for site, each in readings.items()}
        outdated += _on_earlier_rules(records, own, scenario, terms)
        added, tallied = await run(_rebooked, records, own, data.skip_gaps, now_s)
        changes += added
        for site, tally in tallied.items():
            tallies[site].update(tally)
    if others := currencies - {scenario.currency}:
        raise InputError(
            f"some of that period is booked in {min(others)}, not {scenario.currency}; "
            "choose --from and --to after the change"
        )
    additions.rows["steps"] += [step for step in map(new.get, changes.settled) if step]
    additions += changes
    differences = {site: Difference(**tallies[site]) for site in [*data.meters, *tallies]}
    outcome = Outcome(differences, bool(changes.settled), scenario.currency, outdated)
    return Rebooking(outcome, additions if outcome.changes else Additions(), span_s, seen)


def _check_size(data: MeterData, scenario: Scenario) -> None:
    if (data.end - data.start) / scenario.step * len(scenario.members) > MOST_READINGS:
        raise InputError(
            f"members times steps must be at most {MOST_READINGS:,}; settle a shorter period, "
            "with --from and --to"
        )


def _check_steps(steps: Sequence[Step], now_s: float) -> None:
    if not steps:
        raise InputError("no step starts in that period; check --from and --to")
    if late := next((step for step in steps if step.end > now_s), None):
        raise InputError(
            f"the step from {iso(late.start)} is not over; check --to, and the files' dates"
        )


def _check_periods(records: Sequence[StepRecord]) -> None:
    first, last = records[0], records[-1]
    if (first.period_s[0], last.period_s[1]) != (first.step.start, last.step.end):
        raise InputError("the premium is paid by the hour; choose --from and --to on whole hours")


def _check_members(data: MeterData, scenario: Scenario, on_record: Iterable[str]) -> None:
    known = dict.fromkeys([*(member.name for member in scenario.members), *on_record])
    for site in (site for site in data.meters if site not in known):
        raise InputError(f"no member is or was {site!r:.70}; {suggestion(site, known)}")


def _on_earlier_rules(
    records: Sequence[StepRecord],
    readings: Mapping[str, Floats],
    scenario: Scenario,
    terms: StepTerms,
) -> int:
    alike = [
        record
        for index, record in enumerate(records)
        if (record.terms.scheme, record.terms.network) == (terms.scheme, terms.network)
        and not any(_is_repriced(record, site, each[index]) for site, each in readings.items())
    ]
    if kept := [record for record in alike if record.has_kept_rates]:
        with suppress(InputError):  # The scenario need not have the rates of the past any more.
            todays = zip(kept, rates_of(scenario, [record.step for record in kept]), strict=True)
            repriced = sum(not rates.is_like(record.rates) for record, rates in todays)
            return len(records) - len(alike) + repriced
    return len(records) - len(alike)


def _is_repriced(record: StepRecord, site: str, reading: Floats) -> bool:
    """Whether the scenario has another tariff than the one that was booked."""
    if not (rows := record.rows.get((Commodity.POWER, site))):
        return False
    prices = zip(counted(rows).metered[2:], reading[2:].tolist(), strict=True)
    return any(abs(booked - todays) > _SAME_PRICE for booked, todays in prices)


def _members(store: Connection) -> list[str]:
    return [site for (site,) in store.execute("SELECT site FROM members")]


def _sizes(store: Connection, span_s: tuple[float, float]) -> list[int]:
    """These tables only grow, so any change shows in a count."""
    query = "SELECT count(*) FROM {} WHERE start >= ? AND start < ?"
    tables = ("steps", "auctions", "meter_totals", "settlements")
    return [store.execute(query.format(table), span_s).fetchone()[0] for table in tables]


def _readings(data: MeterData, scenario: Scenario, steps: Sequence[Step]) -> dict[str, Floats]:
    """For each member, a row a step with the fields of `_Reading`."""
    edges_s = np.array([*(step.start for step in steps), steps[-1].end])
    members, hours = {member.name: member for member in scenario.members}, np.diff(edges_s) / 3600
    longest_s = max(_LONGEST_SPREAD_S, *(step.seconds for step in steps))
    readings = {}
    for site, both in data.meters.items():
        readings[site] = columns = np.full((len(steps), 4), np.nan)
        for column, series in enumerate(both):
            too_long = (np.diff(series.edges_s) > longest_s + 1) & (series.values > 0)
            if too_long.any():
                since, until = map(iso, series.edges_s[too_long.argmax() :][:2])
                raise InputError(
                    f"{site!r} has one value from {since} to {until}, which cannot show what was "
                    "shared in each step; ask the grid operator for hourly or finer readings"
                )
            columns[:, column] = np.round(series.means(edges_s) * hours, 9).clip(0)
        sources = members[site].tariff_sources(Commodity.POWER) if site in members else ()
        for column, source in enumerate(sources, start=2):
            columns[:, column] = source.required.means(edges_s)
    return readings


def _batches(
    steps: Sequence[Step], members: int, zone: ZoneInfo
) -> Iterator[tuple[int, Sequence[Step]]]:
    """Whole hours, so few that an auction need not wait long. Each with its first index."""
    first = 0
    for index, step in enumerate(steps):
        is_full = (index - first) * members >= _READINGS_A_BATCH
        if is_full and step.start == hour_start(step.start, zone):
            yield first, steps[first:index]
            first = index
    yield first, steps[first:]


def _rebooked(
    records: Sequence[StepRecord], readings: Mapping[str, Floats], skip_gaps: bool, now_s: float
) -> tuple[Additions, _Tallies]:
    additions, tallies = Additions(), _Tallies(Counter)
    _tally(tallies, records, "import_before_kwh", "export_before_kwh", "before_micros")
    for index, record in enumerate(records):
        own = {site: _Reading._make(each[index].tolist()) for site, each in readings.items()}
        known = {site: each for site, each in own.items() if not isnan(sum(each[:2]))}
        members = {site for commodity, site in record.terms.members if commodity == Commodity.POWER}
        members |= {site for commodity, site in record.rows if commodity == Commodity.POWER}
        for site in known.keys() - members:
            tallies[site]["outside_steps"] += 1
        for site in sorted(members):
            if site in known:
                tallies[site][_take(additions, record, site, known[site])] += 1
            elif skip_gaps:
                tallies[site]["missing_steps"] += 1
            else:
                raise InputError(
                    f"the files have no whole reading of {site!r} for the step from "
                    f"{iso(record.step.start)}; add it, or choose another --from and --to, or "
                    "book the rest with --skip-gaps"
                )
    additions += settlements_of(records, now_s)
    _tally(tallies, records, "import_kwh", "export_kwh", "micros")
    return additions, tallies


def _take(additions: Additions, record: StepRecord, site: str, reading: _Reading) -> str:
    """Adds it to the record too. Returns the field of `Difference` that counts it."""
    meter, step = (Commodity.POWER, site), record.step
    rows = record.rows[meter]
    filed = [row for row in rows if row.source == Source.GRID_OPERATOR]
    # Figures that were booked before are no news, even if someone has corrected them since.
    if filed and _are_alike(reading, filed[-1].import_kwh, filed[-1].export_kwh):
        return "same_steps"
    before = counted(rows).metered if rows else None
    tariff = before[2:] if before else record.bid_tariffs.get(meter, reading[2:])
    if isnan(sum(tariff)):
        raise InputError(
            f"the scenario has no tariff of {site!r} for the step from {iso(step.start)}; add its "
            "buy_per_kwh and sell_per_kwh for that time"
        )
    revision = max([1, *(row.revision for row in rows)]) + 1
    sender = 0, revision, int(Source.GRID_OPERATOR)
    rows.append(Row(step.start, step.end, *sender, *reading[:2], *tariff, estimated=False))
    number = record.last_row.get(meter, 0) + 1
    additions.rows["meter_totals"].append((step.start, site, meter[0], number, *rows[-1][:-1], 0))
    record.is_unsettled = True
    if before is None:
        return "new_steps"
    return "same_steps" if _are_alike(reading, *before[:2]) else "changed_steps"


def _are_alike(reading: _Reading, import_kwh: float, export_kwh: float) -> bool:
    return abs(reading.import_kwh - import_kwh) + abs(reading.export_kwh - export_kwh) < _SAME_KWH


def _tally(tallies: _Tallies, records: Iterable[StepRecord], *fields: str) -> None:
    """Adds each member's import, export and money to those three fields."""
    for record in records:
        paid = Counter[str]()
        for entry in record.entries[Commodity.POWER]:
            paid[entry.payer] += entry.micros
            paid[entry.payee] -= entry.micros
        for commodity, site in record.terms.members | record.rows.keys():
            if commodity == Commodity.POWER:
                rows = record.rows.get((commodity, site))
                energies_kwh = counted(rows).metered[:2] if rows else (0.0, 0.0)
                for name, value in zip(
                    fields, (*energies_kwh, paid[account_of(site)]), strict=True
                ):
                    tallies[site][name] += value  # type: ignore[assignment]
