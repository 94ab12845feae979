"""`sorc prices`."""

from typing import Annotated, Any

import typer

from controller.cli.app import JsonOption, TlsOption, option_value
from controller.cli.operate import DEFAULT_ADDRESS, AddressArgument
from controller.cli.times import errors_in, in_zone
from controller.runtime.errors import InputError


def _file(text: str) -> Any:
    return typer.Option(metavar="FILE[:COLUMN]", help=text)


def prices(
    address: AddressArgument = DEFAULT_ADDRESS,
    buy: Annotated[str | None, _file("What a kWh from the grid costs, with all fees.")] = None,
    sell: Annotated[str | None, _file("What the grid pays for a kWh.")] = None,
    site: Annotated[
        str, typer.Option(metavar="NAME", help="Default: all that use the common [grid] price.")
    ] = "",
    timezone: Annotated[
        str | None, typer.Option(metavar="ZONE", help="Of times without an offset; the scenario's.")
    ] = None,
    withdraw: Annotated[
        bool, typer.Option("--withdraw", help="Drop all pushed prices, for every site.")
    ] = False,
    tls: TlsOption = None,
    as_json: JsonOption = False,
    since: Annotated[
        str | None,
        typer.Option("--from", metavar="ISO", help="For energy that waits. Default: a day ago."),
    ] = None,
) -> None:
    """Push prices to a running controller, which stores them and plans again.

    A file may also be given with the keys of a scenario: '{ file = "spot.csv", offset = 0.12 }'.

    Example: sorc prices --buy tomorrow.csv:buy --sell tomorrow.csv:sell
    """
    from controller.cli.output import print_result
    from controller.cli.prices_input import pushed_prices
    from controller.cli.remote import call, zone_at
    from controller.inputs.horizon import parse_time
    from controller.runtime.clock import Clock, iso
    from controller.runtime.values import parse_zone
    from sorc.v1.ingest_pb2 import PushPricesRequest, WithdrawPricesRequest
    from sorc.v1.operate_pb2 import GetStatusRequest

    given = {side: text for side, text in (("buy", buy), ("sell", sell)) if text}
    if bool(given) == withdraw or (withdraw and site):
        raise InputError("name a file with --buy, --sell or both, or give --withdraw on its own")
    if withdraw:
        call(address, tls, WithdrawPricesRequest())
        print_result({"withdrawn": True}, "The scenario's prices hold again.", as_json=as_json)
        return
    own = timezone and zone_at(address, tls, site)
    timezone = timezone or call(address, tls, GetStatusRequest(site=site)).timezone
    zone, now = option_value("--timezone", parse_zone, timezone), Clock().now()
    first = parse_time(since, zone, "--from") if since else None
    request, document, lines = PushPricesRequest(site=site), {}, []
    with errors_in(own or zone):
        for side, text in given.items():
            series, timeline = pushed_prices(f"--{side}", text, zone, now, first)
            getattr(request, key := f"{side}_per_kwh").CopyFrom(series)
            (start, end), values = map(iso, timeline.span_s), timeline.values
            least, most = float(values.min()), float(values.max())
            document[key] = {"start": start, "end": end, "least": least, "most": most}
            lines += [f"Pushed prices to {side} at, {start} to {end}: {least:g} to {most:g} a kWh."]
        call(address, tls, request)
    print_result(document, in_zone("\n".join(lines), own or zone), as_json=as_json)
