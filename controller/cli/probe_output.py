"""What a probe found, as JSON and as a table."""

from collections.abc import Sequence
from math import isfinite

from controller.analysis.report.figures import number
from controller.cli.output import print_table
from controller.field.endpoint.probing import Probed
from controller.runtime.clock import iso


def probe_document(found: Sequence[Probed]) -> dict[str, object]:
    holder = _holder(found)
    return {
        "site": found[0].description.site,
        "control": "safe" if holder is None else "leased",
        "controller_id": holder,
        "devices": {probed.device: _device_document(probed) for probed in found},
    }


def print_probe(found: Sequence[Probed], address: str) -> None:
    holder = _holder(found)
    control = "in its safe state" if holder is None else f"leased to controller {holder!r}"
    print(f"{address} serves site {found[0].description.site!r}, {control}.")
    print_table(["Device", "Told kW", "Reading"], map(_row, found), text_columns=(0, 2))


def _holder(found: Sequence[Probed]) -> str | None:
    return next((p.control.controller_id for p in found if p.control and p.control.leased), None)


def _device_document(probed: Probed) -> dict[str, object]:
    reading, control, rating = probed.reading, probed.control, probed.description.rating
    document: dict[str, object] = {"time": reading and iso(reading.time)}
    for name, value in reading.measurements().items() if reading else ():
        document[name] = value if isfinite(value) else None
    if control:
        document["control"] = "leased" if control.leased else "safe"
        document["commanded_kw"] = control.commanded_kw
    return document | ({"rating": vars(rating)} if rating else {})


def _row(probed: Probed) -> list[str]:
    measured = probed.reading.measurements().items() if probed.reading else ()
    reading = ", ".join(
        f"{name} {str(value).lower() if isinstance(value, bool) else number(value)}"
        for name, value in measured
    )
    told_kw = probed.control.commanded_kw if probed.control else None
    return [probed.device, number(told_kw), reading or "cannot be read"]
