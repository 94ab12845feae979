"""`sorc-sim plant`, `plc` and `fault`: plants in real time."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli.app import (
    JsonOption,
    LogJsonOption,
    PlaintextOption,
    ScenarioArgument,
    TlsOption,
    option_value,
)
from controller.cli.gateway import MapArgument

ReplayOption = Annotated[
    str | None, typer.Option(metavar="ISO", help="Replay the demand and weather from this time on.")
]
FaultsOption = Annotated[Path | None, typer.Option(metavar="FILE", help="A timeline of faults.")]


def plant(
    scenario: ScenarioArgument,
    start: ReplayOption = None,
    faults: FaultsOption = None,
    tls: TlsOption = None,
    allow_plaintext: PlaintextOption = False,
    log_json: LogJsonOption = False,
) -> None:
    """Serve each site's endpoint in real time, until stopped.

    Example: sorc-sim plant examples/village.toml --faults examples/faults.toml
    """
    from controller.inputs.scenario import load_scenario
    from controller.runtime.logs import start_logging
    from controller.runtime.security.transport import Transport
    from controller.runtime.tasks import run_until_stopped
    from simulators.plant.serving import fetch_for_plant, run_plant

    start_logging(as_json=log_json)
    transport = Transport.of(tls, allow_plaintext)
    community = load_scenario(scenario)
    replay_from = community.start(start) if start else None
    fetch_for_plant(community, replay_from)
    run_until_stopped(run_plant(community, replay_from, transport, faults))


def plc(
    map_file: MapArgument,
    scenario: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The site's physics. Default: made up to fit the map."),
    ] = None,
    start: ReplayOption = None,
    faults: FaultsOption = None,
    listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Where to take `sorc-sim fault`.")
    ] = None,
    allow_plaintext: PlaintextOption = False,
    log_json: LogJsonOption = False,
) -> None:
    """Serve a simulated PLC at the address in a gateway's map, until stopped.

    Example: sorc-sim plc examples/modbus.toml --scenario examples/village.toml
    """
    from controller.field.gateway.map.loading import load_map
    from controller.inputs.scenario import load_scenario
    from controller.runtime.addresses import check_address
    from controller.runtime.clock import Clock
    from controller.runtime.logs import start_logging
    from controller.runtime.security.transport import Transport
    from controller.runtime.tasks import run_until_stopped
    from simulators.plant.serving import fetch_for_plant
    from simulators.plant.surroundings import Surroundings
    from simulators.plc.serving import run_plc
    from simulators.plc.stand_in import member_behind

    start_logging(as_json=log_json)
    plant_map = load_map(map_file)
    community = load_scenario(scenario) if scenario else None
    replay_from = community.start(start) if community and start else None
    if community:
        fetch_for_plant(community, replay_from)
    surroundings = Surroundings.live(member_behind(plant_map, community), Clock(), replay_from)
    listen = listen and option_value("--listen", check_address, listen)
    transport = Transport(None, allow_plaintext)
    run_until_stopped(run_plc(plant_map, surroundings, transport, faults, listen))


def fault(
    address: Annotated[str, typer.Argument(help="A simulated endpoint, or a PLC's --listen.")],
    kind: Annotated[
        str,
        typer.Argument(
            help="trip, freeze, stuck, dropout, latency, refusal, deaf, derate, lie, sign_flip "
            "or cloud."
        ),
    ],
    device: Annotated[str, typer.Option(metavar="NAME", help="Default: each that it can.")] = "",
    lasting: Annotated[str, typer.Option("--for", metavar="DURATION", help="0 ends it.")] = "60s",
    delay: Annotated[str, typer.Option(metavar="DURATION", help="For latency.")] = "5s",
    shade: Annotated[float, typer.Option(help="The share that a cloud or a derate takes.")] = 0.9,
    tls: TlsOption = None,
    as_json: JsonOption = False,
) -> None:
    """Start a fault in a running simulator.

    Example: sorc-sim fault 127.0.0.1:50101 freeze --device meter --for 2min
    """
    from controller.cli.output import print_result
    from controller.cli.remote import call
    from controller.runtime.rpc.fields import duration
    from solver.parameters import parse_duration
    from sorc.v1.simulator_pb2 import InjectFaultRequest

    lasts = duration(option_value("--for", parse_duration, lasting))
    late = duration(option_value("--delay", parse_duration, delay))
    call(
        address,
        tls,
        InjectFaultRequest(kind=kind, device=device, lasts=lasts, delay=late, shade=shade),
    )
    print_result({"kind": kind, "lasts": lasting}, f"{kind} for {lasting}.", as_json=as_json)
