"""`sorc init`."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli.app import JsonOption

_MAPS = "sdm630, shelly-pro-3em, fronius-gen24, victron-ess or sungrow"


def init(
    scenario: Annotated[
        Path | None, typer.Argument(help="The file to write: community.toml, or NAME.toml.")
    ] = None,
    map_name: Annotated[
        str | None,
        typer.Option("--map", metavar="NAME", help=f"Write a gateway's map instead: {_MAPS}."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Write a commented scenario that runs as it is, or the map for a device.

    Example: sorc init community.toml
    """
    from importlib.resources import files
    from shlex import quote

    from controller.cli.output import print_result, write_new
    from controller.field.gateway.map.shipped import shipped_map

    if map_name is None:
        kind, path = "scenario", scenario or Path("community.toml")
        text = files("controller.inputs.scenario").joinpath("starter.toml").read_text()
        advice, steps = "Try:", ["sorc plan {}", "sorc-sim plant {} &", "sorc run {}"]
    else:
        kind, text, path = "map", shipped_map(map_name), scenario or Path(f"{map_name}.toml")
        advice = "Read it, fill in your site, address and ratings, and try:"
        steps = ["sorc gateway {} --commission", "sorc gateway {}"]
    write_new(path, text)
    lines = [f"Wrote {path}. {advice}", *(step.format(quote(str(path))) for step in steps)]
    print_result({kind: str(path)}, "\n  ".join(lines), as_json=as_json)
