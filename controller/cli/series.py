"""`sorc series`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli.app import JsonOption
from controller.cli.times import zone_named
from controller.runtime.errors import InputError

if TYPE_CHECKING:
    from controller.inputs.series.files import Reading
    from controller.runtime.series_keys import FileSeries


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


def series(
    file: Annotated[str, typer.Argument(help="A weather file, an export, or a feed in braces.")],
    column: Annotated[str | None, _option("TEXT", "Part of its header; A + B adds two.")] = None,
    where: Annotated[str | None, _option("[COLUMN=]TEXT", "Only the rows so labelled.")] = None,
    timezone: Annotated[str | None, _option("ZONE", "Of times without an offset; UTC.")] = None,
    unit: Annotated[str | None, _option("TEXT", "Such as W, kW, kWh, EUR/MWh or ct/kWh.")] = None,
    counter: Annotated[bool | None, typer.Option(help="Whether the values count up.")] = None,
    stamps: Annotated[str | None, _option("start|end", "Where a time is in its interval.")] = None,
    dates: Annotated[str | None, _option("day-first|month-first", "For 01/02/2024.")] = None,
    decimal: Annotated[str | None, _option("point|comma", "The decimal mark.")] = None,
    encoding: Annotated[str | None, _option("NAME", "A code page, such as cp1250.")] = None,
    sheet: Annotated[str | None, _option("NAME", "The worksheet of a workbook.")] = None,
    start: Annotated[str | None, _option("ISO", "When a list, or a feed, begins.")] = None,
    step: Annotated[str | None, _option("DURATION", "How long each value holds.")] = None,
    tilt: Annotated[float | None, _option("DEGREES", "Of the collector; 0 is flat.")] = None,
    azimuth: Annotated[float | None, _option("DEGREES", "Where it faces; 180 is south.")] = None,
    tracking: Annotated[str | None, _option("one-axis|two-axis", "How it follows the sun.")] = None,
    beam_only: Annotated[bool | None, typer.Option(help="For a concentrating collector.")] = None,
    scale: Annotated[float | None, _option("NUMBER", "Multiplies the converted values.")] = None,
    offset: Annotated[float | None, _option("NUMBER", "Is added after that.")] = None,
    year: Annotated[
        int, typer.Option(min=1971, max=2200, help="The year to show a typical year in.")
    ] = 2025,
    as_json: JsonOption = False,
) -> None:
    """Show how a data file is read. The options are also keys of { file = ... } in a scenario.

    Example: sorc series meter.csv --column import --timezone Europe/Rome
    """
    options = dict(locals())

    from pathlib import Path
    from zoneinfo import ZoneInfo

    from controller.cli.series_output import print_reading
    from controller.inputs.series.files import DataFile

    if file.lstrip().startswith("{") and "=" in file:
        reading = _in_braces(options, file, start)
    else:
        reading = DataFile(Path(file), ZoneInfo("UTC")).read(_keys(options))
    print_reading(reading, year, zone_named(timezone) if timezone else None, as_json=as_json)


def _in_braces(options: dict[str, object], text: str, start: str | None) -> "Reading":
    """A series as a scenario has it. Of a feed, two days from `start` or from today."""
    from datetime import UTC, datetime
    from pathlib import Path
    from zoneinfo import ZoneInfo

    from controller.inputs.feeds.named import read_feed
    from controller.inputs.horizon import local_midnight, parse_time
    from controller.inputs.series.files import DataFile
    from controller.inputs.series.named import named_keys
    from controller.inputs.series.series import DAY_S
    from controller.runtime.series_keys import FileSeries, UrlSeries

    keys, zone = named_keys(text), ZoneInfo("UTC")
    is_file = isinstance(keys, FileSeries) and not isinstance(keys, UrlSeries)
    for key in FileSeries.model_fields.keys() - {"file", "file" if is_file else "start"}:
        if options[key] is not None:
            raise InputError(f"--{key.replace('_', '-')}: write it inside the braces, as {key}")
    if isinstance(keys, FileSeries) and not isinstance(keys, UrlSeries):
        return DataFile(Path(keys.file), zone).read(keys)
    begin = parse_time(start, zone, "--start") if start else local_midnight(datetime.now(UTC), zone)
    return read_feed(keys, zone, (begin.timestamp(), begin.timestamp() + 2 * DAY_S))


def _keys(options: dict[str, object]) -> "FileSeries":
    from pydantic import ValidationError

    from controller.runtime.series_keys import FileSeries

    given = {key: options[key] for key in FileSeries.model_fields if options[key] is not None}
    try:
        return FileSeries.model_validate(given)
    except ValidationError as failure:
        error = failure.errors()[0]
        flag = "".join(f"--{key}: " for key in error["loc"][:1])
        problem = error["msg"].removeprefix("Value error, ").replace("Input should", "must")
        raise InputError(flag + problem) from None
