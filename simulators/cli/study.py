"""`sorc-sim study`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli.app import JsonOption, ReportOption, option_value
from controller.runtime.errors import InputError

if TYPE_CHECKING:
    from simulators.studies.findings import Findings


def _files(text: str) -> Any:
    return typer.Option(metavar="FILE[:COLUMN]", help=text)


def study(
    name: Annotated[str | None, typer.Argument(help="Without one, they are listed.")] = None,
    weather: Annotated[
        list[str] | None, _files("Weather or irradiance; repeat it to compare places.")
    ] = None,
    demand: Annotated[
        list[str] | None, _files("A meter export; repeat it for each member of a community.")
    ] = None,
    prices: Annotated[list[str] | None, _files("Wholesale prices, which export earns.")] = None,
    fees: Annotated[
        float | None, typer.Option(metavar="PER_KWH", help="What buying costs on top; 0.12.")
    ] = None,
    timezone: Annotated[
        str | None, typer.Option(metavar="ZONE", help="Of times without an offset; UTC.")
    ] = None,
    ray_address: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Also solve on this Ray cluster.")
    ] = None,
    report: ReportOption = None,
    as_json: JsonOption = False,
) -> None:
    """Repeat one of the papers' experiments, on generated data or on your own files.

    A file may also be given with the keys of a scenario: '{ file = "a.csv", unit = "W" }'.

    Example: sorc-sim study places --weather bologna.epw --weather lulea.epw --report report
    """
    from dataclasses import replace
    from functools import partial

    from controller.analysis.report.writing import check_writable
    from controller.cli.output import progress
    from controller.runtime.addresses import check_address
    from controller.runtime.tasks import result_of
    from controller.runtime.values import parse_zone
    from controller.runtime.workers import Workers
    from simulators.cli.study_output import print_findings, print_studies, write_findings
    from simulators.studies.bench import Bench
    from simulators.studies.catalogue import study_named
    from simulators.studies.data import gather_data
    from simulators.studies.user_files import UserFiles

    if name is None:
        if weather or demand or prices or timezone or report or fees is not None:
            raise InputError("these options need a study; `sorc-sim study` lists the names")
        print_studies(as_json=as_json)
        return
    chosen = study_named(name)
    if ray_address:
        option_value("--ray-address", check_address, ray_address)
    zone = None if timezone is None else option_value("--timezone", parse_zone, timezone)
    files = UserFiles(weather or (), demand or (), prices or (), fees, zone)
    data = gather_data(name, chosen.needs, files)
    check_writable(report)

    async def run() -> "Findings":
        async with Workers(ray_address=ray_address) as workers:
            bench = Bench(workers, partial(progress, chosen.title))
            found = await chosen.run(data, bench)
            return replace(found, notes=[*found.notes, *bench.notes])

    findings = result_of(run())
    if report:
        write_findings(report, chosen, data.origins, findings)
    print_findings(chosen, data.origins, findings, report, as_json=as_json)
