"""Australia's interval meter format, NEM12, as a table with a row for each value."""

from datetime import datetime, timedelta
from itertools import pairwise

from controller.inputs.series.files.sheet import Sheet, check_size
from controller.runtime.errors import InputError

_HEADER = ["Start", "End", "Value", "Unit", "Channel", "NMI"]
_MARKET_TIME = "+10:00"
"""All year, in every state."""
_NO_DATA = "N"


def is_nem12(sheet: Sheet) -> bool:
    top = [[cell.strip().upper() for cell in row] for row in sheet.rows[:20]]
    if any(row[:2] == ["100", "NEM13"] for row in top):
        raise InputError("is NEM13, which has no intervals; ask the retailer for NEM12")
    # Some portals leave out the 100 record.
    return any(row[:2] == ["100", "NEM12"] for row in top) or any(
        (row[0], below[0]) == ("200", "300") and len(below) > 48 for row, below in pairwise(top)
    )


def read_nem12(sheet: Sheet) -> Sheet:
    """A 200 record opens a channel, a 300 holds a day of it, and a 400 rates part of that day."""
    days: dict[tuple[str, ...], tuple[int, list[list[str]]]] = {}
    channel: list[str] = []
    day: list[list[str]] = []
    for line, cells in zip(sheet.lines, sheet.rows, strict=True):
        row = [cell.strip() for cell in cells]
        try:
            if row[0] == "200":
                channel = row
            elif row[0] == "300":
                day = _day(row, channel)
                days[channel[1], channel[4], row[1]] = line, day  # A later one is a revision.
            elif row[0] == "400" and row[3].startswith(_NO_DATA):
                for interval in day[int(row[1]) - 1 : int(row[2])]:
                    interval[2] = ""
        except (ArithmeticError, IndexError, ValueError):
            raise InputError(
                f"row {line}: is not a whole NEM12 day under a 200 record that gives its unit and "
                "interval; download the file again"
            ) from None
        check_size(len(days) * len(day), 0)
    if not days:
        raise InputError("has no 300 records, which hold the values; export a longer period")
    rows = [row for _, day in days.values() for row in day]
    return Sheet([_HEADER, *rows], [0, *(line for line, day in days.values() for _ in day)])


def _day(row: list[str], channel: list[str]) -> list[list[str]]:
    minutes = int(channel[8])
    count = 1440 // minutes
    quality = row[2 + count]
    if minutes < 1 or count * minutes != 1440 or not quality[:1].isalpha():
        raise ValueError(quality)
    midnight = datetime.strptime(row[1] + _MARKET_TIME, "%Y%m%d%z")
    edges = [(midnight + timedelta(minutes=minutes * n)).isoformat() for n in range(count + 1)]
    values = [""] * count if quality.startswith(_NO_DATA) else row[2 : 2 + count]
    labels = channel[7], channel[4], channel[1]
    return [[edges[n], edges[n + 1], value, *labels] for n, value in enumerate(values)]
