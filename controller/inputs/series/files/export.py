"""Reads a series from a price or meter export, in its quantity's own unit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from itertools import product
from zoneinfo import ZoneInfo

import numpy as np

from controller.inputs.series.files import counters, spans, words
from controller.inputs.series.files.columns import matching
from controller.inputs.series.files.export_columns import chosen_column, numbers_in
from controller.inputs.series.files.export_units import assumed_unit, assumption, stated_unit
from controller.inputs.series.files.instants import Instants, read_instants
from controller.inputs.series.files.labels import check_one_series, is_label, rows_where
from controller.inputs.series.files.neighbours import Neighbours, Side
from controller.inputs.series.files.reading import Reading
from controller.inputs.series.files.table import Table
from controller.inputs.series.files.units import KWH, Unit, quantity_named, unit_in
from controller.inputs.series.files.wall_clock import offset_stated
from controller.inputs.series.series import Timeline
from controller.runtime.clock import iso
from controller.runtime.errors import InputError
from controller.runtime.quantities import IRRADIANCE, POWER, PRICE, Quantity
from controller.runtime.series_keys import FileSeries, option
from solver.inputs import Floats

_MOST_PARTS = 50


@dataclass(frozen=True, eq=False)
class _Part:
    """One column of one label's rows. Most series have one part."""

    timeline: Timeline
    quantity: Quantity
    name: str
    notes: tuple[str, ...]
    assumed: tuple[str, ...]
    counts: bool


class Export:
    def __init__(self, table: Table, zone: ZoneInfo) -> None:
        self._table = table
        self._zone = zone
        self._timed: dict[tuple[object, ...], tuple[Table, Instants]] = {}

    def read(self, keys: FileSeries, wanted: Quantity | None, *, converted: bool) -> Reading:
        """`converted` says that the caller's scale turns large prices into prices per kWh."""
        if keys.has_plane or keys.beam_only:
            raise InputError(
                "is not an EPW, TMY3 or PVGIS typical year, so it cannot be turned onto a plane; "
                "leave out tilt, azimuth, tracking and beam_only"
            )
        found = [self._part(each, wanted, converted) for each in self._keys_of_parts(keys)]
        parts = [part for part in found if not np.isnan(part.timeline.values).all()]
        name = " + ".join(part.name for part in found)
        if not parts:
            raise InputError(f"{name!r} has no values; name another column, or export it again")
        if len({part.quantity for part in parts}) > 1:
            units = " and ".join(dict.fromkeys(part.quantity.unit for part in parts))
            raise InputError(f"{name!r} adds {units}; name columns of one kind")
        if len({part.name for part in found}) < len(found) and len(set(self._table.header)) == len(
            self._table.header
        ):
            raise InputError(f"{name!r} adds a column to itself; name each once")
        turns = not any(part.counts for part in parts)
        timeline = reduce(
            lambda a, b: spans.added(a, b, may_take_turns=turns), (p.timeline for p in parts)
        )
        if np.isnan(timeline.values).all():
            raise InputError(f"the parts of {name!r} have no time in common; name one of them")
        notes = list(dict.fromkeys(note for part in parts for note in part.notes))
        notes += [f"{part.name!r} is empty" for part in found if part not in parts]
        known = spans.published(timeline) if parts[0].quantity is PRICE else timeline
        if known.span_s != timeline.span_s:
            notes.append(f"the last rows, up to {iso(timeline.span_s[1])}, have no prices yet")
        assumed = tuple(warning for part in parts for warning in part.assumed)
        return Reading(known, parts[0].quantity, name, tuple(notes), assumed)

    def _keys_of_parts(self, keys: FileSeries) -> Iterator[FileSeries]:
        """`column` and `where` may each be a sum, and a label may stand in for a column."""
        column, where, header = keys.column or "", keys.where or "", self._table.header
        whole = any(column.casefold() in name.casefold() for name in header)
        *shared, last = where.split(" & ")
        name, mark, label = last.rpartition("=")
        labels = (
            [label] if " + " not in label or is_label(self._table, label) else label.split(" + ")
        )
        wheres = [" & ".join([*shared, name + mark + each]) for each in labels]
        columns = [column] if whole else column.split(" + ")
        if len(columns) * len(wheres) > _MOST_PARTS:
            raise InputError(f"a sum is over the limit of {_MOST_PARTS} parts")
        for each, rows in product(columns, wheres):
            update = {"column": each.strip() or None, "where": rows or None}
            try:
                if each or len(columns) > 1:
                    matching(each.strip(), header)
            except InputError:
                if not each.strip() or not is_label(self._table, each.strip()):
                    raise
                update = {"column": None, "where": f"{rows} & {each}" if rows else each}
            yield keys.model_copy(update=update)

    def _rows(self, keys: FileSeries, block: int | None) -> tuple[Table, Instants]:
        timing = (keys.where, block, keys.timezone, keys.stamps, keys.dates, keys.start, keys.step)
        if timing not in self._timed:
            table = rows_where(self._table, keys.where) if keys.where else self._table
            table = table if block is None else table.block(block)
            if not table.rows:
                raise InputError(
                    f"no row is labelled {keys.where!r} in every table; leave out where"
                )
            self._timed[timing] = table, read_instants(table, keys, self._zone)
        return self._timed[timing]

    def _place(
        self, keys: FileSeries, wanted: Quantity | None
    ) -> tuple[int | None, tuple[int, ...]]:
        """Which of the tables that stand side by side, if any do, and which of its columns."""
        if blocks := self._table.blocks:
            timed = {n for block in blocks for n in self._rows(keys, block)[1].columns}
            column = chosen_column(self._table, keys.column, wanted, timed)
            return max((each for each in blocks if each <= column), default=blocks[0]), (column,)
        table, instants = self._rows(keys, None)
        return None, instants.slots or (
            chosen_column(table, keys.column, wanted, instants.columns),
        )

    def _part(self, keys: FileSeries, wanted: Quantity | None, converted: bool) -> _Part:
        block, columns = self._place(keys, wanted)
        table, instants = self._rows(keys, block)
        name = " to ".join(dict.fromkeys(table.header[columns[end]] for end in (0, -1)))
        shown = f"{name} where {keys.where}" if keys.where else name
        values, beside = numbers_in(table, columns, name, keys)
        if np.isnan(values).all():
            return _Part(Timeline(np.arange(2.0), values[:1]), POWER, shown, (), (), False)
        rows = slice(None, None, len(columns))
        check_one_series(
            table, instants.times_s[rows], values[rows], keys.where, (*columns, *instants.columns)
        )
        unit = stated = stated_unit(table, keys, name, beside, wanted)
        quantity = wanted or quantity_named(name) or quantity_named(" ".join(table.title)) or POWER
        neighbours = Neighbours(table, instants, columns, keys)
        side, why = None, ""
        if (unit.amount if unit else quantity is POWER) and (
            counter := neighbours.counter_of(values)
        ):
            side, why = counter[1], f"these are the rises of {counter[0]!r:.60}"
            unit = unit or unit_in(counter[0]) or KWH
        elif unit and unit.quantity is IRRADIANCE and offset_stated(table.facts):
            side, why = (None if "instant" in name else "end"), "Open-Meteo averages radiation so"
        if side and not keys.stamps and not instants.bounded:
            instants = self._rows(keys.model_copy(update={"stamps": side}), block)[1]
            instants = replace(instants, side_note=f"{instants.side_note}, since {why}")
            if side == "end" and np.isnan(values[first := np.nanargmin(instants.times_s)]):
                # The first reading only opens the count.
                times_s = np.where(np.arange(len(values)) == first, np.nan, instants.times_s)
                instants = replace(instants, times_s=times_s)
        if not unit and quantity is POWER:
            unit = KWH if words.REGISTER.within(name) or neighbours.takes_turns(values) else None
        read_at = keys.stamps or neighbours.side_of_readings(values, name)
        instants, values = instants.ordered(values)
        unit = unit or assumed_unit(quantity, name, instants, values, keys, converted)
        if counts := _is_counter(name, values, unit, keys, stated=bool(stated)):
            unit = unit if unit.amount else KWH
            timeline, how = _counted(instants, values, name, read_at)
        else:
            timeline = spans.spanned(instants, values, keys.step, amounts=unit.amount)
            how = instants.side_note
        note = f"values are in {unit.name}"
        if not stated:
            note = f"no unit is stated, so values are taken as {unit.name}; if not, set unit"
        notes = [instants.zone_note, how, note, *instants.notes]
        if unit.quantity is PRICE:
            sure = spans.without_guessed_end(timeline, instants, keys.step)
            if sure.span_s != timeline.span_s:
                notes.append(f"the last price is known only until {iso(sure.span_s[1])}")
            timeline = sure
        assumed = () if stated else (assumption(shown, unit),)
        timeline = timeline.scaled(unit.factor, unit.offset)
        return _Part(timeline, unit.quantity or POWER, shown, tuple(notes), assumed, counts)


def _is_counter(name: str, values: Floats, unit: Unit, keys: FileSeries, *, stated: bool) -> bool:
    if keys.counter and not unit.amount:
        raise InputError(f"a counter cannot be in {unit.name}; set {option('unit', 'kWh')}")
    if keys.counter is not None:
        return keys.counter
    if unit.amount:
        return counters.is_counter(name, values)
    return unit.quantity is POWER and counters.is_counter_and_no_power(name, values, stated=stated)


def _counted(instants: Instants, values: Floats, name: str, side: Side) -> tuple[Timeline, str]:
    at_end = instants.bounded and side == "end"
    times_s = spans.interval_ends_s(instants) if at_end else instants.times_s
    timeline = counters.counted_rates(times_s, values)
    if np.isnan(timeline.values).all():
        raise InputError(
            f"{name!r} only falls, so it is no counter; set {option('counter', False)}"
        )
    when = f"the {side} of each interval" if instants.bounded else "each time"
    return timeline, f"a counter, read at {when}; if not, set {option('counter', False)}"
