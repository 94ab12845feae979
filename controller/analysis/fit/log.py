"""A plant's logged readings, from a file or the store, as means over spells of a quarter hour."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime, tzinfo
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from controller.devices.device import Device
from controller.devices.orc.reading import TANK_SENSORS
from controller.inputs.series.files import numbers
from controller.inputs.series.files.columns import matching as columns_like
from controller.inputs.series.files.columns import only
from controller.inputs.series.files.data_file import MOST_BYTES
from controller.inputs.series.files.instants import read_instants
from controller.inputs.series.files.table import Table, find_table
from controller.inputs.series.files.text import decode, split_cells
from controller.inputs.series.files.units import unit_in
from controller.inputs.series.files.words import folded
from controller.inputs.series.files.workbook import is_workbook, read_sheet
from controller.runtime.errors import InputError, read_bytes, suggestion
from controller.runtime.quantities import IRRADIANCE, POWER, TEMPERATURE
from controller.runtime.series_keys import FileSeries
from solver.inputs import Floats

_TEMPERATURES = ("air_c", "condenser_c", *TANK_SENSORS)
FIELDS = {
    **dict.fromkeys(("power_kw", "heat_in_kw", "tank_kwh", "other_kw"), POWER),
    "irradiance_w_m2": IRRADIANCE,
    **dict.fromkeys(_TEMPERATURES, TEMPERATURE),
}
"""As in the protos. `other_kw` is any other heat that goes into the loop, or out of it."""
_SPELL_S = 900


@dataclass(frozen=True, eq=False)
class Log:
    """NaN is not known. Without times, each row is a steady test point."""

    times_s: Floats | None
    values: Mapping[str, Floats]

    def __getitem__(self, name: str) -> Floats:
        return self.values[name] if name in self.values else self.values["power_kw"] * np.nan

    def has(self, name: str) -> bool:
        return bool(np.isfinite(self[name]).any())

    def by_spell(self, values: Floats, how: np.ufunc | None = None) -> Floats:
        """The mean of what is known in each spell, or another reduction of all its rows."""
        if how:
            return np.asarray(how.reduceat(values, self.firsts))
        known = np.add.reduceat(np.isfinite(values) * 1.0, self.firsts)
        return np.asarray(
            np.add.reduceat(np.nan_to_num(values), self.firsts) / np.where(known, known, np.nan)
        )

    @cached_property
    def firsts(self) -> np.ndarray:
        """The first row of each spell."""
        if self.times_s is None:
            return np.arange(len(self["power_kw"]))
        return np.flatnonzero(np.diff(self.times_s // _SPELL_S, prepend=-np.inf))


def log_in_file(path: Path, zone: tzinfo, names: Mapping[str, str]) -> Log:
    """`names` gives the header of each field that is not called as in the protos."""
    for field in names.keys() - FIELDS.keys():
        raise InputError(f"--column: there is no field {field!r}; {suggestion(field, FIELDS)}")
    content = read_bytes(path, MOST_BYTES)
    try:
        table = find_table(
            read_sheet(content, None)
            if is_workbook(content)
            else split_cells(decode(content, None))
        )
        columns = {field: _column(table, field, names.get(field)) for field in FIELDS}
        if columns["power_kw"] is None:
            raise InputError(
                f"has no column power_kw among {', '.join(table.header):.200}; name the net "
                'power, like --column "power_kw=Net power"'
            )
        values = {field: _values(table, field, n) for field, n in columns.items() if n is not None}
        if table.date_column is None:
            return Log(None, values)
        instants = read_instants(table, FileSeries(file=str(path), stamps="start"), zone)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    rows = np.flatnonzero(np.isfinite(instants.times_s))
    rows = rows[instants.times_s[rows].argsort(kind="stable")]
    return Log(instants.times_s[rows], {field: each[rows] for field, each in values.items()})


def log_of_readings(
    readings: Iterable[Mapping[str, Any]], orc: Device, others: Iterable[Device]
) -> Log:
    """A row for each reading of the ORC, with the newest of the rest. `others` share its heat."""
    latest, times_s, rows = dict[str, Mapping[str, Any]](), [], list[dict[str, Any]]()
    for reading in readings:
        time_s = datetime.fromisoformat(reading["time"]).timestamp()
        latest[reading["device"]] = {**reading, "time": time_s}
        if reading["device"] == orc:
            times_s.append(time_s)
            rows.append({})
        if rows and time_s == times_s[-1]:
            fresh = {
                name: each for name, each in latest.items() if time_s - each["time"] < _SPELL_S
            }
            shared = (fresh.get(name, {"power_kw": 1.0}) for name in others)
            other_kw = sum(
                abs(each.get("draw_l_h") or each.get("power_kw", 1.0)) for each in shared
            )
            rows[-1] = {
                **fresh.get("heat_source", {}),
                **fresh.get("weather", {}),
                **fresh[orc],
                "other_kw": other_kw,
            }
    values = {
        name: np.array([row.get(name, np.nan) for row in rows], np.float64) for name in FIELDS
    }
    return Log(np.array(times_s), values)


def _column(table: Table, field: str, name: str | None) -> int | None:
    """Unnamed, it must be the field's name, with its own unit, another or none."""
    if name:
        return only(columns_like(name, table.header), table.header, name)
    stem = field.removesuffix("_w_m2") if field.endswith("_w_m2") else field.rpartition("_")[0]
    words = folded(stem).split()
    found = []
    for column, header in enumerate(table.header):
        given, unit = folded(header).split(), unit_in(header)
        rest = " ".join(given[len(words) :])
        fits = unit.quantity is FIELDS[field] and unit_in(f"({rest})") == unit if unit else False
        if folded(header) == folded(field) or (
            given[: len(words)] == words and (fits or rest == "w m2")
        ):
            found.append(column)
    return only(found, table.header, field) if found else None


def _values(table: Table, field: str, column: int) -> Floats:
    header, cells = table.header[column], table.cells(column)
    mark = numbers.decimal_mark(chain(cells, *table.rows[:200])) or numbers.likely_mark(
        cells, table.separator
    )
    try:
        values, beside = numbers.parse_numbers(cells, mark)
    except numbers.NotANumberError as error:
        place = f"line {table.lines[error.index]}, {header!r}"
        raise InputError(
            f"{place}: {cells[error.index]!r:.40} is not a number; mend or clear it"
        ) from None
    unit = unit_in(f"({beside})" if beside else header)
    if unit and (unit.quantity is not FIELDS[field] or unit.amount != field.endswith("_kwh")):
        raise InputError(
            f"{header!r} is in {unit.name}, which does not fit {field}; name another column"
        )
    return unit.converted(values) if unit else values
