"""`sorc init`."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli.app import JsonOption
from controller.cli.schema import FileKind, schema_text

_MAPS = "sdm630, shelly-pro-3em, fronius-gen24, victron-ess or sungrow"


def init(
    scenario: Annotated[
        Path | None, typer.Argument(help="The file to write: community.toml, or NAME.toml.")
    ] = None,
    map_name: Annotated[
        str | None,
        typer.Option("--map", metavar="NAME", help=f"Write a gateway's map instead: {_MAPS}."),
    ] = None,
    latitude: Annotated[
        float | None, typer.Option(min=-90, max=90, help="With --longitude: fetch its weather.")
    ] = None,
    longitude: Annotated[float | None, typer.Option(min=-180, max=180, help="East is +.")] = None,
    zone: Annotated[
        str | None,
        typer.Option(
            "--zone", metavar="NAME", help="Fetch its prices: DE-LU, IT-North, ..., or GB-C."
        ),
    ] = None,
    timezone: Annotated[
        str | None, typer.Option(metavar="ZONE", help="Default: the price zone's.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Write a commented scenario that runs as it is, or the map for a device.

    Beside it goes its JSON Schema, with which editors complete and check it.

    Example: sorc init community.toml --latitude 48.1 --longitude 11.6 --zone DE-LU
    """
    from contextlib import suppress
    from shlex import quote

    from controller.cli.output import print_result, write_new
    from controller.field.gateway.map.shipped import shipped_map
    from controller.runtime.errors import InputError

    if map_name and (latitude, longitude, zone, timezone) != (None,) * 4:
        raise InputError("--map: a place and a zone belong to a scenario; write that apart")
    if map_name is None:
        from controller.inputs.scenario.starter import starter

        kind, path = "scenario", scenario or Path("community.toml")
        text = starter(latitude, longitude, zone, timezone)
        advice, steps = "Try:", ["sorc plan {}", "sorc-sim plant {} &", "sorc run {}"]
    else:
        kind, text, path = "map", shipped_map(map_name), scenario or Path(f"{map_name}.toml")
        advice = "Read it, fill in your site, address and ratings, and try:"
        steps = ["sorc gateway {} --commission", "sorc gateway {}"]
    schema = f"sorc-{kind}.schema.json"
    note = f"# For editors. After an upgrade, renew it with: sorc schema {kind} > {schema}"
    write_new(path, f"#:schema ./{schema}\n{note}\n\n{text}")
    with suppress(InputError):  # Other files in the folder may have it already.
        write_new(path.with_name(schema), schema_text(FileKind(kind)))
    lines = [f"Wrote {path}. {advice}", *(step.format(quote(str(path))) for step in steps)]
    print_result({kind: str(path)}, "\n  ".join(lines), as_json=as_json)
