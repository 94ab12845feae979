"""Lists the public names as they are now: `python -m tests.support.surface`."""

from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace

from typer.main import get_command

import controller.cli
import simulators.cli
import solver
from controller.field.gateway.map.tables import MapTables
from controller.inputs.descriptions import tables_in
from controller.inputs.scenario.tables import ScenarioTables
from controller.loop.metrics import Metrics
from controller.loop.status import AlarmKind, Mode, Status
from controller.runtime.store.leadership import Standing
from controller.service.monitoring.expiry import Expiry
from controller.service.monitoring.gauges import Gauges
from controller.service.standby.service import LeadershipService
from simulators.faults.timeline import TimelineTables
from tests.support.scenarios import scenario


def public_names():
    names = [
        *_commands("sorc", controller.cli.app),
        *_commands("sorc-sim", simulators.cli.app),
        *_metrics(),
        *(f"alarm {kind}" for kind in AlarmKind),
        *(f"mode {mode}" for mode in Mode),
        *(f"python solver.{name}" for name in solver.__all__),
    ]
    for file, tables in (
        ("scenario", ScenarioTables),
        ("map", MapTables),
        ("faults", TimelineTables),
    ):
        names += _keys(file, tables, "", seen={})
    return sorted(names)


def _commands(program, app):
    for name, command in get_command(app).commands.items():
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        yield f"command {program} {name}"
        for index, argument in enumerate(arguments, 1):
            yield f"command {program} {name} {index}:{argument.name}"
        for option in (each for each in command.params if each not in arguments):
            yield from (
                f"command {program} {name} {f}" for f in option.opts + option.secondary_opts
            )


def _metrics():
    with TemporaryDirectory() as folder:
        gauges = Gauges(lambda: Status("", False, None, None, (), ()), scenario(Path(folder)))
        expiry = Expiry(None, scenario(Path(folder)))
    leadership = LeadershipService(SimpleNamespace(standing=Standing()))
    collectors = (Metrics().registry, gauges, expiry, leadership)
    for family in (family for each in collectors for family in each.collect()):
        if family.name.startswith("sorc_"):
            yield f"metric {family.name}{'_total' * (family.type == 'counter')} {family.type}"


def _keys(file, table, prefix, seen):
    """A kind of table is spelt out once. Where it comes again, that place is named."""
    seen[table] = prefix
    # The keys of a series were promised under this one.
    for name, field in sorted(table.model_fields.items(), key=lambda f: f[0] != "buy_per_kwh"):
        if field.exclude:
            continue
        key, inner = prefix + (field.alias or name), next(tables_in(field.annotation), None)
        yield f"{file} {key}"
        if inner in seen:
            yield f"{file} {key} as {seen[inner].rstrip('.')}"
        elif inner:
            yield from _keys(file, inner, f"{key}.", seen)


if __name__ == "__main__":
    print("\n".join(public_names()))
