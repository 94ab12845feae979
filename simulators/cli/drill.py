"""`sorc-sim drill`."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli.app import JsonOption, option_value
from controller.cli.verdicts import JunitOption, report_checks
from controller.runtime.errors import InputError


def drill(
    scenario: Annotated[
        Path | None, typer.Argument(help="A scenario with your site. Default: a built-in plant.")
    ] = None,
    site: Annotated[
        str | None, typer.Option(metavar="NAME", help="Default: the first with an ORC or battery.")
    ] = None,
    only: Annotated[
        list[str] | None, typer.Option(metavar="DRILL", help="One drill; may be repeated.")
    ] = None,
    lease: Annotated[
        str, typer.Option(metavar="DURATION", help="All else is scaled to it. 3s to 10min.")
    ] = "6s",
    junit: JunitOption = None,
    as_json: JsonOption = False,
) -> None:
    """Put the real controller through faults, and judge it from the plant's side.

    Example: sorc-sim drill --junit drills.xml
    """
    import logging

    from controller.cli.output import progress
    from controller.devices.kinds import devices_of
    from controller.inputs.scenario import load_scenario
    from controller.runtime.errors import suggestion
    from controller.runtime.logs import start_logging
    from controller.runtime.tasks import result_of
    from simulators.drill.drills import DRILLS
    from simulators.drill.running import run_drills
    from simulators.drill.stage import built_in_scenario, staged
    from solver.parameters import parse_duration

    length = option_value("--lease", parse_duration, lease)
    if not 3 <= length.total_seconds() <= 600:
        raise InputError("--lease: must be from 3s to 10min")
    community = load_scenario(scenario) if scenario else built_in_scenario()
    start_logging(level=logging.ERROR)  # Only now, so that warnings about its files are shown.
    member = staged(community, site, length)
    possible = {
        each.name: each for each in DRILLS if each.device in (None, *devices_of(member.site))
    }
    for name in set(only or ()) - possible.keys():
        raise InputError(f"--only: there is no drill {name!r} here; {suggestion(name, possible)}")
    drills = [each for name, each in possible.items() if not only or name in only]
    with progress("Drilling", len(drills)) as advance:
        checks = result_of(run_drills(community, member, drills, length, advance))
    report_checks("sorc-sim drill", checks, junit, as_json)
