"""`sorc-sim plant`."""

from typing import Annotated

import typer

from controller.cli.app import LogJsonOption, PlaintextOption, ScenarioArgument, TlsOption


def plant(
    scenario: ScenarioArgument,
    start: Annotated[
        str | None,
        typer.Option(metavar="ISO", help="Replay the demand and weather from this time on."),
    ] = None,
    tls: TlsOption = None,
    allow_plaintext: PlaintextOption = False,
    log_json: LogJsonOption = False,
) -> None:
    """Serve each site's endpoint in real time, until stopped.

    Example: sorc-sim plant examples/village.toml
    """
    from controller.logs import start_logging
    from controller.scenario import load_scenario
    from controller.security.transport import Transport
    from controller.tasks import run_until_stopped
    from simulators.plant.serving import run_plant

    start_logging(as_json=log_json)
    transport = Transport.of(tls, allow_plaintext)
    community = load_scenario(scenario)
    run_until_stopped(run_plant(community, community.start(start) if start else None, transport))
