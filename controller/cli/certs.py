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
    authority: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="The authority's folder, if not FOLDER/authority."),
    ] = None,
    renew: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A folder to make afresh, or `all`, or `authority`."),
    ] = None,
    revoke: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Shut out a folder's certificates, and make it afresh."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Make, renew or revoke the folders for --tls: one for each role and site.

    The first run makes an authority. Folders that exist are kept, so run it after adding a site.

    Example: sorc certs examples/village.toml certs --host controller.village.example
    """
    from datetime import timedelta

    from controller.cli.issuing import Request, fulfil
    from controller.cli.output import print_result
    from controller.inputs.scenario import load_scenario
    from controller.runtime.addresses import check_address

    community = load_scenario(scenario)
    for site in own_controller or ():
        community.member(site, "--own-controller")
    for name in host or ():
        option_value("--host", check_address, f"[{name}]:1" if ":" in name else f"{name}:1")
    request = Request(
        folder=folder,
        home=authority or folder / "authority",
        lasts=timedelta(days=days),
        hosts=host or (),
        own_controllers=own_controller or (),
        renew=renew or (),
        revoke=revoke or (),
    )
    made, notes = fulfil(request, community)
    text = "\n".join([f"Made in {folder}: {', '.join(made) or 'nothing new'}.", *notes])
    print_result({"made": made}, text, as_json=as_json)
