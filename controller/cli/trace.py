"""`sorc trace`."""

from typing import Annotated, Any
from zoneinfo import ZoneInfo

import typer

from controller.cli.app import JsonOption, ScenarioArgument
from controller.cli.operate import SiteOption
from controller.cli.times import in_zone, zone_of


def trace(
    scenario: ScenarioArgument,
    site: SiteOption = "",
    last: Annotated[int, typer.Option(min=1, max=100_000, help="How many to list.")] = 20,
    command: Annotated[
        str | None, typer.Option(metavar="ID", help="Show one, with its readings and its plan.")
    ] = None,
    readings: Annotated[
        bool, typer.Option("--readings", help="List readings in the place of commands.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """List commands from the store, or trace one to its plan and inputs.

    Example: sorc trace examples/village.toml --site dairy --last 5
    """
    import json

    from controller.cli.output import print_json, print_table
    from controller.inputs.scenario.loading import store_keys_of
    from controller.loop.journal.tracing import recent_commands, recent_readings, trace_command
    from controller.runtime.store.database import CONTROLLER_STORE, reading_database
    from controller.runtime.store.places import place_of

    zone = zone_of(scenario)
    with reading_database(place_of(*store_keys_of(scenario), CONTROLLER_STORE)) as store:
        store.execute("BEGIN")  # A running controller moves records from one table to another.
        if command:
            print(json.dumps(trace_command(store, command), indent=None if as_json else 2))
        elif readings and as_json:
            print_json({"readings": recent_readings(store, site, last)})
        elif readings:
            rows = (_reading_row(each, zone) for each in recent_readings(store, site, last))
            print_table(["Time", "Site", "Device", "Measured"], rows, text_columns=(0, 1, 2, 3))
        elif as_json:
            print_json({"commands": recent_commands(store, site, last)})
        else:
            commands = recent_commands(store, site, last)
            print_table(
                ["Id", "Time", "Site", "Device", "kW", "Outcome", "Why"],
                (_row(each, zone) for each in commands),
                text_columns=(0, 1, 2, 3, 5, 6),
            )
            if not all(each["outcome"] for each in commands):
                print("An outcome is unknown for up to a minute, or for good after a crash.")


def _row(command: dict[str, Any], zone: ZoneInfo | None) -> list[str]:
    power = "release" if command["power_kw"] is None else f"{command['power_kw']:.2f}"
    outcome = ": ".join(filter(None, (command["outcome"] or "unknown", command["outcome_reason"])))
    time = in_zone(command["time"], zone, seconds=True)
    words = (in_zone(each, zone) for each in (outcome, f"{command['mode']}; {command['reason']}"))
    return [command["id"], time, command["site"], command["device"], power, *words]


def _reading_row(reading: dict[str, Any], zone: ZoneInfo | None) -> list[str]:
    what = [in_zone(reading.pop("time"), zone, seconds=True), *map(reading.pop, ("site", "device"))]
    return [*what, ", ".join(f"{name} {value}" for name, value in reading.items())]
