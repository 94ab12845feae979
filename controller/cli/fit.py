"""`sorc fit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.app import JsonOption, ScenarioArgument
from controller.runtime.errors import InputError, suggestion

if TYPE_CHECKING:
    from controller.analysis.fit.log import Log
    from controller.inputs.scenario import Member, Scenario
    from solver.assets import Orc

_MOST_READINGS = 2_000_000


def fit(
    scenario: ScenarioArgument,
    site: Annotated[
        str, typer.Option(metavar="NAME", help="Default: the only one with an ORC.")
    ] = "",
    unit: Annotated[str, typer.Option(metavar="NAME", help="Which ORC, if it has several.")] = "",
    log: Annotated[
        Path | None, typer.Option(metavar="FILE", help="CSV or xlsx, in place of the store.")
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="FIELD=HEADER", help="Where the file has a field, such as power_kw."),
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Write charts, and the scenario's lines.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Fit an ORC's part load, its collector curve and its tank to what the plant has logged.

    Example: sorc fit examples/village.toml --log examples/orc-test.csv --report fit
    """
    from controller.analysis.fit.log import log_in_file
    from controller.analysis.fit.plant import fit_plant
    from controller.cli.fit_output import fit_document, print_fit, write_fit
    from controller.cli.output import print_json
    from controller.inputs.scenario import load_scenario

    if column and not (log and all("=" in each for each in column)):
        raise InputError('--column: needs --log, and the form "power_kw=Net power"')
    given = load_scenario(scenario)
    member, orc = _chosen(given, site, unit)
    names = {
        field.strip(): header.strip()
        for field, _, header in (each.partition("=") for each in column or ())
    }
    findings = fit_plant(
        member, orc, log_in_file(log, given.zone, names) if log else _stored(given, member, orc)
    )
    if report:
        write_fit(report, member.name, orc, findings)
    if as_json:
        print_json(fit_document(member.name, orc, findings))
    else:
        print_fit(orc, findings)


def _chosen(scenario: "Scenario", site: str, unit: str) -> tuple["Member", "Orc"]:
    from solver.assets import Orc

    members = [scenario.member(site, "--site")] if site else scenario.members
    having = {member.name: member for member in members if member.site.all(Orc)}
    if len(having) != 1:
        raise InputError(
            f"--site: needs one with an ORC; {suggestion('', having) if having else 'add one'}"
        )
    (member,) = having.values()
    orcs = {orc.unit: orc for orc in member.site.all(Orc)}
    if unit not in orcs and (unit or len(orcs) > 1):
        raise InputError(f"--unit: needs one of the site's ORCs; {suggestion(unit, orcs)}")
    return member, orcs[unit or next(iter(orcs))]


def _stored(scenario: "Scenario", member: "Member", orc: "Orc") -> "Log":
    from controller.analysis.fit.log import log_of_readings
    from controller.devices.kinds import devices_of
    from controller.devices.orc import OrcDevice
    from controller.loop.journal.tracing import recent_readings
    from controller.runtime.store.database import CONTROLLER_STORE, reading_database

    with reading_database(scenario.store(CONTROLLER_STORE)) as store:
        store.execute("BEGIN")  # A running controller moves records from one table to another.
        readings = recent_readings(store, member.name, _MOST_READINGS)
    devices = devices_of(member.site, unread=True)
    others = [
        d for d in devices if d != orc.unit and ("tank_kwh" in d.fields or "source_c" in d.fields)
    ]
    log = log_of_readings(readings, OrcDevice(orc.name), others)
    if not log.has("power_kw"):
        raise InputError(f"the store has no readings of {orc.label} at {member.name!r}; give --log")
    return log
