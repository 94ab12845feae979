"""`sorc certs`."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli.app import JsonOption, ScenarioArgument, option_value


def certs(
    scenario: ScenarioArgument,
    folder: Annotated[Path, typer.Argument(help="Where to put them.")] = Path("certs"),
    host: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Another name or IP address of the controller or market."
        ),
    ] = None,
    own_controller: Annotated[
        list[str] | None, typer.Option(metavar="SITE", help="A site that runs its own controller.")
    ] = None,
    days: Annotated[int, typer.Option(min=1, max=3650, help="How long they last.")] = 825,
    as_json: JsonOption = False,
) -> None:
    """Make a certificate authority, and a folder for --tls for each role and site.

    Folders that exist are kept, so run it again after adding a site.

    Example: sorc certs examples/village.toml certs --host controller.village.example
    """
    from datetime import timedelta

    from controller.cli.output import print_result
    from controller.config.values import check_address
    from controller.scenario import load_scenario
    from controller.security.authority import Authority, holders

    community = load_scenario(scenario)
    for site in own_controller or ():
        community.member(site, "--own-controller")
    for name in host or ():
        option_value("--host", check_address, f"[{name}]:1" if ":" in name else f"{name}:1")
    authority = Authority(folder)
    wanted = holders(community, host or (), own_controller or ())
    made = [holder.folder for holder in wanted if authority.issue(holder, timedelta(days=days))]
    text = (
        f"Made in {folder}: {', '.join(made) or 'nothing new'}.\nKeep {folder}/authority offline."
    )
    print_result({"made": made}, text, as_json=as_json)
