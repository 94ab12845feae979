"""`sorc status`, `pause`, `resume`, `override` and `limit`: calls to a running controller."""

from typing import Annotated

import typer

from controller.cli.app import JsonOption, TlsOption, option_value
from controller.cli.times import in_zone
from controller.runtime.errors import InputError

AddressArgument = Annotated[
    str,
    typer.Argument(help="Where the controller listens. With a standby: both, joined by a comma."),
]
SiteOption = Annotated[str, typer.Option(metavar="NAME", help="One site. Default: all.")]
DEFAULT_ADDRESS = "127.0.0.1:50051"


def status(
    address: AddressArgument = DEFAULT_ADDRESS,
    site: SiteOption = "",
    tls: TlsOption = None,
    as_json: JsonOption = False,
    watch: Annotated[
        bool, typer.Option("--watch", help="Keep it up to date, until Ctrl-C.")
    ] = False,
) -> None:
    """Say what each site of a running controller is doing, and why.

    Example: sorc status 127.0.0.1:50051 --site dairy
    """
    from controller.cli.output import print_json
    from controller.cli.remote import call
    from controller.cli.status_output import print_status, status_document
    from controller.cli.watch import watch_status
    from sorc.v1.operate_pb2 import GetStatusRequest

    if watch:
        watch_status(address, tls, site, as_json=as_json)
        return
    response = call(address, tls, GetStatusRequest(site=site), patience_s=0)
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
    from controller.cli.remote import call, zone_at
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
    text = text if as_json else in_zone(text, zone_at(address, tls, site))
    print_result({"until": until, "shadow": response.shadow}, text, as_json=as_json)


def limit(
    address: AddressArgument = DEFAULT_ADDRESS,
    site: SiteOption = "",
    import_kw: Annotated[float | None, typer.Option(help="The most import.")] = None,
    export_kw: Annotated[float | None, typer.Option(help="The most export.")] = None,
    lasting: Annotated[
        str | None, typer.Option("--for", metavar="DURATION", help="At most 31d.")
    ] = None,
    lift: Annotated[bool, typer.Option("--lift", help="End such limits now.")] = False,
    tls: TlsOption = None,
    as_json: JsonOption = False,
) -> None:
    """Narrow the grid's limits for a time, as a grid operator may ask.

    Example: sorc limit --site dairy --import-kw 4.2 --for 2h
    """
    from controller.cli.output import print_result
    from controller.cli.remote import call, zone_at
    from controller.runtime.clock import iso
    from controller.runtime.rpc.fields import duration
    from solver.parameters import parse_duration
    from sorc.v1.operate_pb2 import LiftGridLimitsRequest, LimitGridRequest

    ways = (("import", import_kw), ("export", export_kw))
    limits = " and ".join(f"{kw:g} kW of {way}" for way, kw in ways if kw is not None)
    if lift and not (limits or lasting):
        call(address, tls, LiftGridLimitsRequest(site=site))
        text = f"Only the scenario's limits hold for {site or 'all sites'}."
        print_result({"lifted": True}, text, as_json=as_json)
        return
    if lift or not (limits and lasting):
        raise InputError("give --import-kw or --export-kw with --for, or else --lift alone")
    length = duration(option_value("--for", parse_duration, lasting))
    request = LimitGridRequest(
        site=site, import_limit_kw=import_kw, export_limit_kw=export_kw, duration=length
    )
    response = call(address, tls, request)
    until, idle = iso(response.until.seconds), list(response.uncontrolled_sites)
    text = f"Limited {site or 'each site'} to {limits} until {until}."
    if idle:
        text += f" Nothing keeps that while paused or in shadow mode: {', '.join(idle)}."
    text = text if as_json else in_zone(text, zone_at(address, tls, site))
    print_result({"until": until, "uncontrolled_sites": idle}, text, as_json=as_json)
