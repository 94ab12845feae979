"""`sorc conform`."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli.app import JsonOption, TlsOption, option_value
from controller.cli.verdicts import JunitOption, report_checks
from controller.runtime.errors import InputError


def conform(
    address: Annotated[str, typer.Argument(help="Where the endpoint listens.")],
    may_move: Annotated[
        bool, typer.Option("--may-move", help="Also command the plant, up to its rated power.")
    ] = False,
    junit: JunitOption = None,
    tls: TlsOption = None,
    reader: Annotated[
        Path | None,
        typer.Option(
            metavar="FOLDER",
            help="A reader's certificate, to try roles with. By default, `reader` beside --tls.",
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Check that an endpoint keeps the API's rules. It only reads, unless it may move the plant.

    Example: sorc conform 127.0.0.1:50101
    """
    from controller.field.conformance.access import may_command
    from controller.field.conformance.endpoint import check_endpoint
    from controller.runtime.addresses import check_address
    from controller.runtime.security.transport import Tls, Transport
    from controller.runtime.tasks import result_of

    address = option_value("ADDRESS", check_address, address)
    transport = Transport.of(tls)
    if reader and not tls:
        raise InputError("--reader: needs --tls")
    lesser = Tls.load(reader) if reader else transport.tls
    if tls and lesser and may_command(lesser):
        if reader:
            raise InputError(f"--reader: {reader} is a controller's; give one that may not command")
        beside = tls.absolute().parent / "reader"
        lesser = Tls.load(beside) if beside.is_dir() else None
        if lesser is None:
            typer.echo("warning: roles are not checked; give --reader FOLDER", err=True)
    checks = result_of(check_endpoint(address, transport, may_move=may_move, reader=lesser))
    report_checks("sorc conform", checks, junit, as_json)
