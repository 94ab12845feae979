"""`sorc conform`."""

from typing import Annotated

import typer

from controller.cli.app import JsonOption, TlsOption, option_value
from controller.cli.verdicts import JunitOption, report_checks


def conform(
    address: Annotated[str, typer.Argument(help="Where the endpoint listens.")],
    may_move: Annotated[
        bool, typer.Option("--may-move", help="Also command the plant, up to its rated power.")
    ] = False,
    junit: JunitOption = None,
    tls: TlsOption = None,
    as_json: JsonOption = False,
) -> None:
    """Check that an endpoint keeps the API's rules. It only reads, unless it may move the plant.

    Example: sorc conform 127.0.0.1:50101
    """
    import asyncio

    from controller.field.conformance.endpoint import check_endpoint
    from controller.runtime.addresses import check_address
    from controller.runtime.security.transport import Transport

    address = option_value("ADDRESS", check_address, address)
    checks = asyncio.run(check_endpoint(address, Transport.of(tls), may_move=may_move))
    report_checks("sorc conform", checks, junit, as_json)
