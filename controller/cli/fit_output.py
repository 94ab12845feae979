"""A fit as JSON, as a table with the lines for the scenario, and as a page of charts."""

import json
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

from controller.analysis.fit.regression import Finding
from controller.analysis.report import blocks
from controller.analysis.report.page import Page
from controller.analysis.report.writing import write_file
from controller.cli.output import print_table
from solver.assets import Orc

_HEADINGS = ("Figure", "Rows", "Held-out error", "The scenario's error", "Note")
_MOST_CHARTED = 3000


def fit_document(site: str, orc: Orc, findings: Sequence[Finding]) -> dict[str, object]:
    def entry(finding: Finding) -> dict[str, object]:
        held_out, described = finding.errors or (None, None)
        errors = {"held_out_error": held_out, "scenario_error": described, "unit": finding.unit}
        rows = len(finding.shown.x) if finding.shown else 0
        return {
            "fitted": bool(finding.keys),
            "keys": finding.keys,
            "rows": rows,
            **errors,
            "note": finding.note,
        }

    fits = {finding.name.replace(" ", "_"): entry(finding) for finding in findings}
    return {"site": site, "unit": orc.unit, "fits": fits, "toml": _lines(orc, findings)}


def print_fit(orc: Orc, findings: Sequence[Finding]) -> None:
    print_table(_HEADINGS, map(_row, findings), text_columns=(0, 4))
    lines = _lines(orc, findings)
    print(
        f"For the scenario:\n\n{lines}"
        if lines
        else "The data cannot tell any of these, so keep the scenario as it is."
    )


def write_fit(folder: Path, site: str, orc: Orc, findings: Sequence[Finding]) -> None:
    content = [
        blocks.table(
            "Errors are root mean squares", _HEADINGS, map(_row, findings), text_columns=(0, 4)
        )
    ]
    for finding in findings:
        if shown := finding.shown:
            some = slice(None, None, len(shown.x) // _MOST_CHARTED + 1)
            traces = (
                blocks.trace("Measured", shown.measured[some], "points", "#1d2433"),
                blocks.trace("Fitted without it", shown.held_out[some], "points", "#e4572e"),
                blocks.trace("The scenario", shown.described[some], "points", "#8d99ae"),
            )
            x = shown.x[some].round(4).tolist()
            content.append(
                blocks.chart(finding.name.capitalize(), shown.y_title, traces, x, shown.x_title)
            )
    write_file(folder / "fitted.toml", _lines(orc, findings))
    write_file(folder / "report.html", Page(f"Fit of {site}", orc.label, content).to_html())


def _row(finding: Finding) -> list[str]:
    if not (finding.shown and finding.errors):
        return [finding.name, "", "", "", f"cannot tell: {finding.note}"]
    errors = (f"{error:.3f} {finding.unit}" for error in finding.errors)
    return [finding.name, str(len(finding.shown.x)), *errors, finding.note]


def _lines(orc: Orc, findings: Sequence[Finding]) -> str:
    tables = []
    for table, alike in groupby((each for each in findings if each.keys), lambda each: each.table):
        keys = {key: value for finding in alike for key, value in finding.keys.items()}
        heading = f"[sites.{table}]"
        if table == orc.kind and orc.name:
            heading, keys = f"[{heading}]", {"name": orc.name, **keys}
        lines = (
            f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in keys.items()
        )
        tables.append(f"{heading}\n{''.join(lines)}")
    return "\n".join(tables)
