"""Reads one column of a price or meter export, in its quantity's own unit."""

import re
from functools import cached_property
from itertools import chain
from zoneinfo import ZoneInfo

import numpy as np

from controller.inputs.series.files import numbers, words
from controller.inputs.series.files.columns import matching, only
from controller.inputs.series.files.counters import counted_rates, is_counter
from controller.inputs.series.files.instants import Instants, read_instants
from controller.inputs.series.files.reading import Reading
from controller.inputs.series.files.spans import published, spanned
from controller.inputs.series.files.table import Table
from controller.inputs.series.files.units import KWH, PER_MWH, Unit, quantity_named, unit_in
from controller.inputs.series.series import Timeline
from controller.runtime.clock import iso
from controller.runtime.errors import InputError
from controller.runtime.quantities import POWER, PRICE, Quantity
from controller.runtime.series_keys import FileSeries, option
from solver.inputs import Floats

_DEAREST_KWH = 30.0
"""In most currencies a typical price above this is not for a kWh."""
_CHEAPEST_MWH = 3.0
_FIGURE = re.compile(r"\d ?[kM]?W", re.IGNORECASE)


class Export:
    def __init__(self, table: Table, zone: ZoneInfo) -> None:
        self._table = table
        self._zone = zone
        self._instants: dict[tuple[object, ...], Instants] = {}

    def read(self, keys: FileSeries, wanted: Quantity | None, *, converted: bool) -> Reading:
        """`converted` says that the caller's scale turns large prices into prices per kWh."""
        if keys.has_plane or keys.beam_only:
            raise InputError(
                "is not an EPW, TMY3 or PVGIS typical year, so it cannot be turned onto a plane; "
                "leave out tilt, azimuth, tracking and beam_only"
            )
        timing = (keys.timezone, keys.stamps, keys.dates, keys.start, keys.step)
        if timing not in self._instants:
            self._instants[timing] = read_instants(self._table, keys, self._zone)
        instants = self._instants[timing]
        columns = instants.slots or (self._column(keys.column, wanted, instants),)
        name = " to ".join(dict.fromkeys(self._table.header[columns[end]] for end in (0, -1)))
        values, beside = self._numbers(columns, name, keys)
        instants, values = instants.ordered(values)
        if np.isnan(values).all():
            raise InputError(f"{name!r} has no values; name another column, or export it again")
        unit = self._stated_unit(keys, name, beside, wanted)
        note = f"values are in {unit.name}" if unit else ""
        if unit is None:
            quantity = wanted or quantity_named(name) or self._titled_quantity or POWER
            unit = _assumed_unit(quantity, name, instants, values, keys, converted)
            note = f"no unit is stated, so values are taken as {unit.name}; if not, set unit"
        timeline, how = _rates(instants, values, name, unit, keys)
        known = published(timeline) if unit.quantity is PRICE else timeline
        notes = [instants.zone_note, how, note, *instants.notes]
        if known.span_s != timeline.span_s:
            notes.append(f"the last rows, up to {iso(timeline.span_s[1])}, have no prices yet")
        return Reading(known.scaled(unit.factor), unit.quantity or POWER, name, tuple(notes))

    def _column(self, name: str | None, wanted: Quantity | None, instants: Instants) -> int:
        header = self._table.header
        columns = matching(name, header) if name else list(range(len(header)))
        columns = [column for column in columns if column not in instants.columns] or columns
        if len(columns) > 1 or not name:
            filled = [n for n in columns if numbers.holds_numbers(self._table.cells(n))]
            columns = [column for column in filled if column not in instants.columns]
        if not columns:
            raise InputError(f"has no column of numbers among {', '.join(header):.300}")
        if len(columns) > 1:
            fits = [_fit(header[column], wanted) for column in columns]
            # Without a name, a column of unknown kind is a rival unless it never changes.
            rivals = [n for n, fit in zip(columns, fits, strict=True) if fit is not False]
            best = [n for n, fit in zip(columns, fits, strict=True) if fit]
            if best and (wanted not in (None, POWER) or not name):
                unknown = (n for n in rivals if n not in best and wanted in (None, POWER))
                rivals = sorted([*best, *(n for n in unknown if self._is_measured(n))])
            columns = rivals or columns
        return only(columns, header, name)

    def _is_measured(self, column: int) -> bool:
        """As opposed to a meter's number, a status code or a count of rows."""
        cells = set(self._table.cells(column))
        return len(cells) > 1 and not all(cell.isdecimal() for cell in cells if cell)

    def _numbers(self, columns: tuple[int, ...], name: str, keys: FileSeries) -> tuple[Floats, str]:
        table = self._table
        cells = list(chain.from_iterable(zip(*map(table.cells, columns), strict=True)))
        if keys.decimal:
            mark = "," if keys.decimal == "comma" else "."
        else:
            mark = (
                numbers.decimal_mark(cells)
                or numbers.decimal_mark(chain.from_iterable(table.rows[:200]))
                or numbers.likely_mark(cells, table.separator)
            )
        try:
            values, beside = numbers.parse_numbers(cells, mark)
        except numbers.NotANumberError as error:
            index = error.index
        else:
            if not beside or unit_in(f"({beside})") or quantity_named(beside):
                return values, beside
            index = next(index for index, cell in enumerate(cells) if beside in cell)
        raise InputError(
            f"row {table.lines[index // len(columns)]}: {name!r} needs a number like 1{mark}5, not "
            f"{cells[index]!r:.60}; correct it, or leave the cell empty"
        )

    def _stated_unit(
        self, keys: FileSeries, name: str, beside: str, wanted: Quantity | None
    ) -> Unit | None:
        if keys.unit is not None:
            unit = unit_in(f"({keys.unit})")
            if unit is None or unit.quantity is None:
                raise InputError(
                    f"unit {keys.unit!r} is not known; choose from W, kW, MW, Wh, kWh, MWh, "
                    "per kWh, per MWh, ct/kWh, W/m2, Wh/m2, C, l/h, l"
                )
        else:
            unit = unit_in(f"({beside})") or unit_in(name)
            if unit and unit.amount and wanted is not POWER and words.PRICE.within(name):
                unit = unit_in(f"per {unit.name}") or unit  # As in "Price (MWh)".
            unit = unit or self._shared_unit(wanted or quantity_named(name))
        if unit and (unit.quantity is None or wanted not in (None, unit.quantity)):
            needed = wanted.unit if wanted else "a power, an energy, a price or an irradiance"
            raise InputError(
                f"{name!r} is in {unit.name}, but {needed} is needed; name another column, or if "
                f"the file is wrong set {option('unit', (wanted or POWER).unit)}"
            )
        return unit

    def _shared_unit(self, quantity: Quantity | None) -> Unit | None:
        """One that a column of units or the title gives for the whole table."""
        table = self._table
        for column, name in enumerate(table.header):
            if words.UNIT.within(name):
                units = {unit_in(f"({cell})") for cell in set(table.cells(column))} - {None}
                if len(units) > 1:
                    raise InputError(f"{name!r} names several units; keep the rows of one")
                if units:
                    return units.pop()
        # A title such as "PV 10 kW" or "Total: 31 kWh" gives a figure, not the unit.
        titled = {unit_in(cell) for cell in table.title if not _FIGURE.search(cell)}
        units = {unit for unit in titled if unit and unit.quantity}
        fitting = {unit for unit in units if unit and unit.quantity is quantity} or units
        if len(fitting) > 1:
            raise InputError(f"its title names several units; set one, like {option('unit', 'kW')}")
        return fitting.pop() if fitting else None

    @cached_property
    def _titled_quantity(self) -> Quantity | None:
        return quantity_named(" ".join(self._table.title))


def _fit(name: str, wanted: Quantity | None) -> bool | None:
    """Whether a column holds the wanted quantity, or None if its name does not tell."""
    unit = unit_in(name)
    quantity = unit.quantity if unit else quantity_named(name)
    if not unit and not quantity:
        return None
    return quantity is not None and wanted in (None, quantity)


def _assumed_unit(
    quantity: Quantity,
    name: str,
    instants: Instants,
    values: Floats,
    keys: FileSeries,
    converted: bool,
) -> Unit:
    """The quantity's own, unless the layout is one that comes in another by custom."""
    if quantity is POWER and (instants.slots or keys.counter):
        return KWH
    if quantity is PRICE and not converted:
        typical = float(np.nanmedian(np.abs(values)))
        if instants.counted and typical > _CHEAPEST_MWH:  # Exchanges number the hours.
            return PER_MWH
        if typical > _DEAREST_KWH:
            raise InputError(
                f"{name!r} has no unit, and {typical:g} is a lot for a kWh; set "
                f'{option("unit", "per MWh")}, or "ct/kWh" or "per kWh"'
            )
    return Unit(quantity.unit, quantity)


def _rates(
    instants: Instants, values: Floats, name: str, unit: Unit, keys: FileSeries
) -> tuple[Timeline, str]:
    if keys.counter and not unit.amount:
        raise InputError(f"a counter cannot be in {unit.name}; set {option('unit', 'kWh')}")
    if keys.counter is False or not unit.amount or not (keys.counter or is_counter(name, values)):
        return spanned(instants, values, keys.step, amounts=unit.amount), instants.side_note
    timeline = counted_rates(instants.times_s, values)
    if np.isnan(timeline.values).all():
        raise InputError(
            f"{name!r} only falls, so it is no counter; set {option('counter', False)}"
        )
    return timeline, f"a counter, read at each time; if not, set {option('counter', False)}"
