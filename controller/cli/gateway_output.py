"""A map's points, and what commissioning found, as JSON and as tables."""

from collections.abc import Iterator, Mapping, Sequence
from math import ceil
from typing import Any

import typer

from controller.cli.output import print_json, print_table
from controller.devices.device import Device
from controller.field.gateway.meter_trial import MeterFindings

_LISTED = ("point", "place", "type", "written_by", "meaning")
_READ = ("point", "place", "type", "words", "raw", "value", "problem")
_USUAL_LAG_S = 15


def print_points(points: Sequence[Mapping[str, Any]], *, as_json: bool) -> None:
    if as_json:
        print_json({"points": points})
    else:
        _print_table(points, _LISTED)


def print_commissioning(
    points: Sequence[Mapping[str, Any]], meters: Mapping[Device, MeterFindings], *, as_json: bool
) -> None:
    """Exits 1 if a sign was tried, and not found to be right."""
    if as_json:
        measured = {"meters": {name: vars(each) for name, each in meters.items()}} if meters else {}
        print_json({"points": points} | measured)
    else:
        _print_table(points, _READ)
        lines = [line for meter in meters.items() for line in _sentences(*meter)]
        print("\n".join(lines) or "Next, --measure shows how often each meter refreshes.")
    if any({each.sign, each.battery_sign} - {None, "right"} for each in meters.values()):
        raise typer.Exit(1)


def _print_table(points: Sequence[Mapping[str, Any]], columns: Sequence[str]) -> None:
    print_table(
        [column.replace("_", " ").capitalize() for column in columns],
        [["-" if point[key] is None else str(point[key]) for key in columns] for point in points],
        text_columns=range(len(columns)),
    )


def _sentences(meter: Device, found: MeterFindings) -> Iterator[str]:
    if found.refresh_s is None:
        yield f"The {meter}'s value hardly changed: the load is steady, or it is very slow."
    else:
        yield f"The {meter}'s value changes every {found.refresh_s:g} s."
    if found.late_s is not None:
        yield f"It shows a setpoint within {found.late_s:g} s."
    if (lag_s := max(found.refresh_s or 0, found.late_s or 0)) > _USUAL_LAG_S:
        yield f'In the scenario, give this site reading_lag = "{ceil(lag_s)}s".'
    if found.sign is None and meter == "meter":
        yield "With --may-move, a battery is stepped to find its lateness and check its sign."
    if found.sign == found.battery_sign == "reversed":
        yield "The battery moved against its setpoint. Turn negate on or off under its `write`."
        return
    for device, sign in ((meter, found.sign), ("battery", found.battery_sign)):
        if sign == "right":
            yield f"The {device}'s sign is right."
        elif sign == "reversed":
            yield f"The {device}'s sign is REVERSED. Turn negate on or off for its power_kw."
        elif sign:
            yield (
                f"The {device} did not clearly follow the steps. Try again with a steadier load, "
                "a battery that is neither full nor empty, or more --patience."
            )
