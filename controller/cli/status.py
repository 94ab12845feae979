"""`sorc status`."""

from typing import Annotated

import typer

from controller.cli.app import JsonOption

AddressArgument = Annotated[str, typer.Argument(help="Where the controller listens.")]
SiteOption = Annotated[str, typer.Option(metavar="NAME", help="One site. Default: all.")]
DEFAULT_ADDRESS = "127.0.0.1:50051"


def status(
    address: AddressArgument = DEFAULT_ADDRESS, site: SiteOption = "", as_json: JsonOption = False
) -> None:
    """Say what each site of a running controller is doing, and why.

    Example: sorc status 127.0.0.1:50051 --site dairy
    """
    from controller.cli.output import print_json
    from controller.cli.remote import call
    from controller.cli.status_output import print_status, status_document
    from sorc.v1.operate_pb2 import GetStatusRequest
    from sorc.v1.operate_pb2_grpc import OperateServiceStub

    response = call(address, lambda c: OperateServiceStub(c).GetStatus, GetStatusRequest(site=site))
    if as_json:
        print_json(status_document(response))
    else:
        print_status(response)
