"""`sorc probe`."""

from typing import Annotated

import typer

from controller.cli.app import JsonOption, TlsOption, option_value


def probe(
    address: Annotated[str, typer.Argument(help="Where the endpoint listens.")],
    tls: TlsOption = None,
    as_json: JsonOption = False,
) -> None:
    """Read an endpoint directly, without commanding anything.

    Example: sorc probe 127.0.0.1:50101
    """
    from controller.cli.output import print_json
    from controller.cli.probe_output import print_probe, probe_document
    from controller.field.endpoint.probing import probe_endpoint
    from controller.runtime.addresses import check_address
    from controller.runtime.security.transport import Transport
    from controller.runtime.tasks import result_of

    address = option_value("ADDRESS", check_address, address)
    found = result_of(probe_endpoint(address, Transport.of(tls)))
    if as_json:
        print_json(probe_document(found))
    else:
        print_probe(found, address)
