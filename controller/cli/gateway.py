"""`sorc gateway`."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli.app import JsonOption, LogJsonOption, PlaintextOption, TlsOption, option_value
from controller.runtime.errors import InputError

MapArgument = Annotated[Path, typer.Argument(metavar="MAP", help="The map file (TOML).")]


def gateway(
    map_file: Annotated[
        Path | None, typer.Argument(metavar="MAP", help="The map file (TOML).")
    ] = None,
    points: Annotated[
        bool, typer.Option("--points", help="List the points for a PLC programmer, and exit.")
    ] = False,
    commission: Annotated[
        bool, typer.Option("--commission", help="Read each point once, write nothing, and exit.")
    ] = False,
    measure: Annotated[
        bool, typer.Option("--measure", help="Commission, and see how often each meter refreshes.")
    ] = False,
    may_move: Annotated[
        bool,
        typer.Option(
            "--may-move",
            help="Measure, and step the battery to find the meter's lateness and sign.",
        ),
    ] = False,
    patience: Annotated[
        str, typer.Option(metavar="DURATION", help="How long a meter may take, when measured.")
    ] = "40s",
    discover: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS",
            help="Draft MAP from the SunSpec devices at HOST:PORT or on a serial port.",
        ),
    ] = None,
    unit_id: Annotated[
        list[int] | None,
        typer.Option(min=0, max=255, help="A Modbus unit to discover, in place of the usual ones."),
    ] = None,
    rtu: Annotated[bool, typer.Option("--rtu", help="Discover with RTU frames over TCP.")] = False,
    baud: Annotated[
        int, typer.Option(min=300, max=4_000_000, help="Of the serial port to discover on.")
    ] = 9600,
    tls: TlsOption = None,
    allow_plaintext: PlaintextOption = False,
    log_json: LogJsonOption = False,
    as_json: JsonOption = False,
) -> None:
    """Serve a plant's Modbus, OPC UA or MQTT devices as an endpoint, until stopped.

    Example: sorc gateway examples/modbus.toml --commission
    """
    from controller.cli import gateway_output as output
    from controller.field.gateway.commissioning import point_list, read_points
    from controller.field.gateway.map.loading import load_map
    from controller.field.gateway.meter_trial import measure_meters
    from controller.field.gateway.serving import run_gateway
    from controller.runtime.logs import start_logging
    from controller.runtime.security.transport import Transport
    from controller.runtime.tasks import result_of, run_to_end, run_until_stopped
    from solver.parameters import parse_duration

    if discover:
        _discover(discover, unit_id or [], rtu, baud, map_file, as_json)
        return
    if map_file is None:
        raise InputError("MAP: name a map file; `sorc init --map` or --discover writes one")
    plant_map = load_map(map_file)
    if commission or measure or may_move:
        wait = option_value("--patience", parse_duration, patience)
        if not 1 <= wait.total_seconds() <= 90:
            raise InputError('--patience: must be from "1s" to "90s"')
        found, meters = result_of(read_points(plant_map, wait)), {}
        if measure or may_move:
            meters = run_to_end(measure_meters(plant_map, wait, may_move=may_move))
        output.print_commissioning(found, meters, as_json=as_json)
    elif points:
        output.print_points(point_list(plant_map), as_json=as_json)
    else:
        start_logging(as_json=log_json or as_json)
        run_until_stopped(run_gateway(plant_map, Transport.of(tls, allow_plaintext)))


def _discover(
    address: str, unit_ids: list[int], rtu: bool, baud: int, path: Path | None, as_json: bool
) -> None:
    from datetime import timedelta

    from controller.cli.output import print_result, write_new
    from controller.field.gateway.map.tables import ModbusTable
    from controller.field.gateway.sunspec.discovery import USUAL_UNITS, discover
    from controller.runtime.addresses import check_address
    from controller.runtime.tasks import result_of

    keys: dict[str, object] = {"serial": address, "baud": baud}
    if not (address.startswith("/") and address.isprintable()):
        keys = {"address": option_value("--discover", check_address, address)}
        keys |= {"framing": "rtu"} if rtu else {}
    table = ModbusTable.model_validate(keys | {"timeout": timedelta(seconds=2)})
    found = result_of(discover(table, unit_ids or USUAL_UNITS))
    text = found.text.rstrip()
    if path:
        write_new(path, found.text)
        text = f"Wrote {path}, with: {', '.join(found.kinds)}. Read it, and fill in what it asks."
    print_result({"devices": found.kinds, "toml": found.text}, text, as_json=as_json)
