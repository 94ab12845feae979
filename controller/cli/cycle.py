"""`sorc cycle`."""

from typing import Annotated

import typer

from controller.cli.app import JsonOption
from controller.runtime.errors import InputError


def cycle(
    fluid: Annotated[str, typer.Option(metavar="NAME", help="Such as R245fa or ethanol.")],
    evaporating_c: Annotated[float, typer.Option(help="Below the critical temperature.")],
    condensing_c: Annotated[float, typer.Option(help="The pump takes saturated liquid at this.")],
    superheat_k: Annotated[float, typer.Option(help="At the expander's inlet.")] = 0.0,
    expander_efficiency: Annotated[float, typer.Option(help="Isentropic, up to 1.")] = 0.7,
    pump_efficiency: Annotated[float, typer.Option(help="Isentropic, up to 1.")] = 0.6,
    net_kw: Annotated[float, typer.Option(help="The expander's power less the pump's.")] = 1.0,
    recuperator: Annotated[
        float, typer.Option(metavar="EFFECTIVENESS", help="Below 1; 0 for none.")
    ] = 0.0,
    valve_velocity_m_s: Annotated[float, typer.Option(help="Sets the valve section.")] = 20.0,
    as_json: JsonOption = False,
) -> None:
    """Work out the design point of a subcritical cycle.

    Example: sorc cycle --fluid R245fa --evaporating-c 110 --condensing-c 30 --net-kw 10
    """
    import re

    from pydantic import ValidationError

    from controller.cli.output import print_json, print_table
    from solver.parameters import LARGEST
    from solver.thermo.cycle import Cycle, design_point

    def with_options(message: str) -> str:
        keys = "|".join(key for key in Cycle.model_fields if key != "fluid")
        options = re.sub(keys, lambda key: "--" + key[0].replace("_", "-"), message)
        return options.replace("--recuperator-effectiveness", "--recuperator")

    if not 0 < net_kw <= LARGEST:
        raise InputError(f"--net-kw: must be above 0 and at most {LARGEST:g}")
    try:
        point = design_point(
            Cycle(
                fluid=fluid,
                evaporating_c=evaporating_c,
                condensing_c=condensing_c,
                superheat_k=superheat_k,
                expander_efficiency=expander_efficiency,
                pump_efficiency=pump_efficiency,
                recuperator_effectiveness=recuperator,
                valve_velocity_m_s=valve_velocity_m_s,
            )
        )
    except ValidationError as error:
        lines = (f"{e['loc'][0]}: {e['msg'].removeprefix('Input ')}" for e in error.errors())
        raise InputError(with_options("\n".join(lines))) from None
    except ValueError as error:
        raise InputError(with_options(str(error))) from None

    flow_kg_s = point.mass_flow_kg_s(net_kw)
    figures = (
        ("efficiency", "efficiency", point.efficiency),
        ("back_work_ratio", "back-work ratio", point.back_work_ratio),
        ("mass_flow_kg_s", "mass flow, kg/s", flow_kg_s),
        ("valve_section_m2", "valve section, m2", point.valve_section_m2(net_kw)),
        ("net_kw", "net power, kW", net_kw),
        ("expander_kw", "expander, kW", flow_kg_s * point.expander_kj_per_kg),
        ("pump_kw", "pump, kW", flow_kg_s * point.pump_kj_per_kg),
        ("heat_in_kw", "heat in, kW", flow_kg_s * point.heat_in_kj_per_kg),
        ("heat_out_kw", "heat out, kW", flow_kg_s * point.heat_out_kj_per_kg),
        ("recuperated_kw", "recuperated, kW", flow_kg_s * point.recuperated_kj_per_kg),
        ("evaporating_bar", "evaporating pressure, bar", point.evaporating_bar),
        ("condensing_bar", "condensing pressure, bar", point.condensing_bar),
        ("exhaust_c", "exhaust, C", point.exhaust_c),
        ("exhaust_quality", "exhaust quality", point.exhaust_quality),
    )
    if point.exhaust_quality < 1:
        typer.echo(
            f"note: the expansion ends wet ({1 - point.exhaust_quality:.1%} liquid); "
            "raise --superheat-k if the expander needs dry vapour",
            err=True,
        )
    if as_json:
        print_json({"fluid": point.fluid} | {key: value for key, _, value in figures})
    else:
        print_table((point.fluid, ""), ((label, f"{value:.4g}") for _, label, value in figures))
