"""`sorc run` and `sorc market`."""

from typing import Annotated

import typer

from controller.cli.app import (
    LogJsonOption,
    PlaintextOption,
    ScenarioArgument,
    TlsOption,
    option_value,
)


def run(
    scenario: ScenarioArgument,
    shadow: Annotated[
        bool, typer.Option("--shadow", help="Plan and record, but command nothing.")
    ] = False,
    tls: TlsOption = None,
    allow_plaintext: PlaintextOption = False,
    log_json: LogJsonOption = False,
) -> None:
    """Run the live controller until it is stopped.

    Example: sorc run examples/village.toml
    """
    from controller.inputs.scenario import load_scenario
    from controller.runtime.logs import start_logging
    from controller.runtime.security.transport import Transport
    from controller.runtime.tasks import run_until_stopped
    from controller.service.hosting import host_controller

    start_logging(as_json=log_json)
    transport = Transport.of(tls, allow_plaintext)
    run_until_stopped(host_controller(load_scenario(scenario), transport, shadow=shadow))


def market(
    scenario: ScenarioArgument,
    listen: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT", help="Default: this host's market.address, or 127.0.0.1:50060."
        ),
    ] = None,
    tls: TlsOption = None,
    allow_plaintext: PlaintextOption = False,
    log_json: LogJsonOption = False,
) -> None:
    """Run the trading (TET) service on its own.

    Example: sorc market examples/village.toml --listen 127.0.0.1:50060
    """
    from controller.inputs.scenario import load_scenario
    from controller.runtime.addresses import check_address
    from controller.runtime.logs import start_logging
    from controller.runtime.rpc.server import first_free
    from controller.runtime.security.transport import Transport
    from controller.runtime.tasks import run_until_stopped
    from controller.service.hosting import host_market

    start_logging(as_json=log_json)
    transport = Transport.of(tls, allow_plaintext)
    community = load_scenario(scenario)
    address = listen or first_free(community.market.addresses or ["127.0.0.1:50060"])
    address = option_value("--listen", check_address, address)
    run_until_stopped(host_market(community, address, transport))
