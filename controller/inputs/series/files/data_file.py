"""Tells what kind of file it is by its content, and reads each part of it once."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from controller.inputs.series.files.export import Export
from controller.inputs.series.files.json_records import is_json, read_json
from controller.inputs.series.files.nem12 import is_nem12, read_nem12
from controller.inputs.series.files.reading import Reading
from controller.inputs.series.files.table import find_table
from controller.inputs.series.files.text import decode, split_cells
from controller.inputs.series.files.weather import Weather, read_weather
from controller.inputs.series.files.workbook import is_workbook, read_sheet
from controller.runtime.errors import InputError, read_bytes
from controller.runtime.quantities import Quantity
from controller.runtime.series_keys import FileSeries

_log = logging.getLogger(__name__)

MOST_BYTES = 64 << 20
_CONVERTING_SCALE = 0.02
"""A scale this small turns prices per MWh or in cents into prices per kWh by itself."""


class _Content(NamedTuple):
    name: str
    content: bytes


def read_content(
    content: bytes,
    name: str,
    keys: FileSeries,
    zone: ZoneInfo,
    wanted: Quantity | None = None,
    *,
    beam_only: bool = False,
) -> Reading:
    """As `DataFile.read`, for bytes at hand. Messages show `name`; `keys.file` is not used."""
    return DataFile(_Content(name, content), zone).read(keys, wanted, beam_only=beam_only)


class DataFile:
    def __init__(self, source: Path | _Content, zone: ZoneInfo) -> None:
        """`zone` is for times that neither the file nor the keys place."""
        self._source = source
        self._name = str(source) if isinstance(source, Path) else source.name
        self._zone = zone
        self._contents: dict[tuple[str | None, str | None], Export | Weather] = {}
        self._readings: dict[tuple[FileSeries, Quantity | None, bool, bool], Reading] = {}

    def read(
        self, keys: FileSeries, wanted: Quantity | None = None, *, beam_only: bool = False
    ) -> Reading:
        """Without `wanted`, the file tells the quantity. `beam_only` yields to the keys."""
        unscaled = keys.model_copy(update={"scale": 1.0, "offset": 0.0})
        request = (unscaled, wanted, beam_only, abs(keys.scale) <= _CONVERTING_SCALE)
        if request not in self._readings:
            self._readings[request] = self._read(*request)
            for warning in self._readings[request].assumed:
                _log.warning("%s: %s", self._name, warning, extra={"once": True})
        reading = self._readings[request]
        return replace(reading, series=reading.series.scaled(keys.scale, keys.offset))

    def _read(
        self, keys: FileSeries, wanted: Quantity | None, beam_only: bool, converted: bool
    ) -> Reading:
        part = keys.encoding, keys.sheet
        content = b"" if part in self._contents else self._bytes()
        try:
            if part not in self._contents:
                self._contents[part] = self._open(content, keys)
            opened = self._contents[part]
            if isinstance(opened, Weather):
                return opened.read(keys, wanted, beam_only=beam_only)
            return opened.read(keys, wanted, converted=converted)
        except InputError as error:
            raise InputError(f"{self._name}: {error}") from None

    def _bytes(self) -> bytes:
        if isinstance(self._source, Path):
            return read_bytes(self._source, MOST_BYTES)
        if len(self._source.content) > MOST_BYTES:
            raise InputError(f"{self._name}: is over the limit of {MOST_BYTES >> 20} MiB; trim it")
        return self._source.content

    def _open(self, content: bytes, keys: FileSeries) -> Export | Weather:
        if is_workbook(content):
            sheet = read_sheet(content, keys.sheet)
        else:
            text = decode(content, keys.encoding)
            if weather := read_weather(text):
                return weather
            sheet = read_json(text, keys.sheet) if is_json(text) else split_cells(text)
        return Export(find_table(read_nem12(sheet) if is_nem12(sheet) else sheet), self._zone)
