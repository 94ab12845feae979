"""`sorc status`, `pause`, `resume` and `override`: an operator's calls to a running controller."""

from typing import Annotated

import typer

from controller.cli.app import JsonOption, TlsOption, option_value

AddressArgument = Annotated[str, typer.Argument(help="Where the controller listens.")]
SiteOption = Annotated[str, typer.Option(metavar="NAME", help="One site. Default: all.")]
DEFAULT_ADDRESS = "127.0.0.1:50051"


def status(
    address: AddressArgument = DEFAULT_ADDRESS,
    site: SiteOption = "",
    tls: TlsOption = None,
    as_json: JsonOption = False,
) -> None:
    """Say what each site of a running controller is doing, and why.

    Example: sorc status 127.0.0.1:50051 --site dairy
    """
    from controller.cli.output import print_json
    from controller.cli.remote import call
    from controller.cli.status_output import print_status, status_document
    from sorc.v1.operate_pb2 import GetStatusRequest

    response = call(address, tls, GetStatusRequest(site=site))
    if as_json:
        print_json(status_document(response))
    else:
        print_status(response)


def pause(
    address: AddressArgument = DEFAULT_ADDRESS,
    site: SiteOption = "",
    tls: TlsOption = None,
    as_json: JsonOption = False,
) -> None:
    """Release devices to their safe state, until `sorc resume`.

    Example: sorc pause --site dairy
    """
    from controller.cli.output import print_result
    from controller.cli.remote import call
    from sorc.v1.operate_pb2 import PauseRequest

    call(address, tls, PauseRequest(site=site))
    print_result({"paused": True}, f"Paused {site or 'all sites'}.", as_json=as_json)


def resume(
    address: AddressArgument = DEFAULT_ADDRESS,
    site: SiteOption = "",
    tls: TlsOption = None,
    as_json: JsonOption = False,
) -> None:
    """End a pause and any overrides.

    Example: sorc resume --site dairy
    """
    from controller.cli.output import print_result
    from controller.cli.remote import call
    from sorc.v1.operate_pb2 import ResumeRequest

    call(address, tls, ResumeRequest(site=site))
    print_result({"paused": False}, f"Resumed {site or 'all sites'}.", as_json=as_json)


def override(
    site: Annotated[str, typer.Option(metavar="NAME", help="The site.")],
    device: Annotated[
        str, typer.Option(metavar="NAME", help="Such as orc, battery or pv, or a unit's name.")
    ],
    kw: Annotated[float, typer.Option(help="The power. A battery charges below 0.")],
    lasting: Annotated[str, typer.Option("--for", metavar="DURATION", help="At most 24h.")],
    address: AddressArgument = DEFAULT_ADDRESS,
    tls: TlsOption = None,
    as_json: JsonOption = False,
) -> None:
    """Fix one device's power for a time, inside its limits.

    Example: sorc override --site dairy --device battery --kw -5 --for 30min
    """
    from controller.cli.output import print_result
    from controller.cli.remote import call
    from controller.runtime.clock import iso
    from controller.runtime.rpc.fields import duration
    from solver.parameters import parse_duration
    from sorc.v1.operate_pb2 import OverrideRequest

    length = duration(option_value("--for", parse_duration, lasting))
    request = OverrideRequest(site=site, device=device, power_kw=kw, duration=length)
    response = call(address, tls, request)
    until = iso(response.until.seconds)
    text = f"The {device} of {site} is held at {kw:g} kW until {until}, as far as limits allow."
    if response.shadow:
        text = f"Recorded until {until}. The controller is in shadow mode, so nothing moves."
    print_result({"until": until, "shadow": response.shadow}, text, as_json=as_json)
