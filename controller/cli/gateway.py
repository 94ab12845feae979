"""`sorc gateway`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from controller.cli.app import JsonOption, LogJsonOption, PlaintextOption, TlsOption

MapArgument = Annotated[Path, typer.Argument(metavar="MAP", help="The map file (TOML).")]

_LISTED = ("point", "place", "type", "written_by", "meaning")
_READ = ("point", "place", "type", "words", "raw", "value", "problem")


def gateway(
    map_file: MapArgument,
    points: Annotated[
        bool, typer.Option("--points", help="List the points for a PLC programmer, and exit.")
    ] = False,
    commission: Annotated[
        bool, typer.Option("--commission", help="Read each point once, write nothing, and exit.")
    ] = False,
    tls: TlsOption = None,
    allow_plaintext: PlaintextOption = False,
    log_json: LogJsonOption = False,
    as_json: JsonOption = False,
) -> None:
    """Serve a Modbus TCP or OPC UA plant as an endpoint, until stopped.

    Example: sorc gateway examples/modbus.toml --commission
    """
    import asyncio

    from controller.field.gateway.commissioning import point_list, read_points
    from controller.field.gateway.map.loading import load_map
    from controller.field.gateway.serving import run_gateway
    from controller.runtime.logs import start_logging
    from controller.runtime.security.transport import Transport
    from controller.runtime.tasks import run_until_stopped

    plant_map = load_map(map_file)
    if commission:
        _print(asyncio.run(read_points(plant_map)), _READ, as_json=as_json)
    elif points:
        _print(point_list(plant_map), _LISTED, as_json=as_json)
    else:
        start_logging(as_json=log_json or as_json)
        run_until_stopped(run_gateway(plant_map, Transport.of(tls, allow_plaintext)))


def _print(points: list[dict[str, Any]], columns: tuple[str, ...], *, as_json: bool) -> None:
    from controller.cli.output import print_json, print_table

    if as_json:
        print_json({"points": points})
        return
    print_table(
        [column.replace("_", " ").capitalize() for column in columns],
        [["-" if point[key] is None else str(point[key]) for key in columns] for point in points],
        text_columns=range(len(columns)),
    )
