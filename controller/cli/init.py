"""`sorc init`."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli.app import JsonOption
from controller.runtime.errors import InputError


def init(
    scenario: Annotated[Path, typer.Argument(help="The file to write.")] = Path("community.toml"),
    as_json: JsonOption = False,
) -> None:
    """Write a commented scenario that runs as it is.

    Example: sorc init community.toml
    """
    from importlib.resources import files
    from shlex import quote

    from controller.cli.output import print_result

    try:
        with scenario.open("xb") as file:
            file.write(files("controller.inputs.scenario").joinpath("starter.toml").read_bytes())
    except FileExistsError:
        raise InputError(f"{scenario}: is there already; name a new file") from None
    except OSError as error:
        raise InputError(
            f"{scenario}: cannot be written ({error.strerror}); check the path"
        ) from None
    name = quote(str(scenario))
    steps = (f"sorc plan {name}", f"sorc-sim plant {name} &", f"sorc run {name}")
    text = "\n  ".join([f"Wrote {scenario}. Try:", *steps])
    print_result({"scenario": str(scenario)}, text, as_json=as_json)
