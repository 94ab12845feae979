"""A study's findings as text, as JSON and as a report."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from controller.analysis.report import blocks
from controller.analysis.report.blocks import Block
from controller.analysis.report.figures import number
from controller.analysis.report.page import Page
from controller.analysis.report.spreadsheet import to_csv
from controller.analysis.report.writing import write_file
from controller.cli.output import print_json, print_table
from controller.runtime.logs import printable
from simulators.studies.catalogue import STUDIES, Study
from simulators.studies.findings import Cell, Chart, Column, Findings, Table


def print_studies(*, as_json: bool) -> None:
    if as_json:
        print_json({"studies": [_about(study) for study in STUDIES]})
        return
    rows = ((study.name, study.title, study.paper) for study in STUDIES)
    print_table(("Name", "Studies", "After"), rows, text_columns=(0, 1, 2))
    print("Run one with: sorc-sim study NAME")


def print_findings(
    study: Study, origins: Sequence[str], findings: Findings, report: Path | None, *, as_json: bool
) -> None:
    if as_json:
        tables = {table.name: table.records for table in findings.tables}
        print_json(_about(study) | {"inputs": origins, "notes": findings.notes, "tables": tables})
        return
    for table in findings.tables:
        print(table.title)
        print_table(_headings(table), _shown(table), text_columns=_text_columns(table))
    for line in (*origins, *findings.notes):
        print(printable(line))
    where = f"The chart is in {report / 'report.html'}." if report else ""
    print(printable(where) or "For the chart, add --report FOLDER.")


def write_findings(folder: Path, study: Study, origins: Sequence[str], findings: Findings) -> None:
    content = [blocks.text(" ".join(origins))]
    for table in findings.tables:
        # Every row says what it rests on, since a spreadsheet travels without its page.
        rows = ((*row, " ".join(origins)) for row in table.rows)
        keys = [*(column.key for column in table.columns), "inputs"]
        write_file(folder / f"{table.name}.csv", to_csv(keys, rows))
        if table.chart:
            content.append(_chart(table, table.chart))
        title = "In figures" if table.chart else table.title
        content.append(
            blocks.table(title, _headings(table), _shown(table), text_columns=_text_columns(table))
        )
    content += map(blocks.text, findings.notes)
    write_file(folder / "report.html", Page(study.title, f"After {study.paper}", content).to_html())


def _about(study: Study) -> dict[str, object]:
    return {"name": study.name, "title": study.title, "paper": study.paper}


def _headings(table: Table) -> list[str]:
    return [column.heading for column in table.columns]


def _text_columns(table: Table) -> list[int]:
    return [index for index, column in enumerate(table.columns) if column.digits is None]


def _shown(table: Table) -> list[list[str]]:
    return [list(map(_cell, row, table.columns)) for row in table.rows]


def _cell(value: Cell, column: Column) -> str:
    return value if isinstance(value, str) else number(value, column.digits or 0)


def _chart(table: Table, chart: Chart) -> Block:
    columns = {column.key: column for column in table.columns}

    def label(record: Mapping[str, Cell], keys: Sequence[str]) -> str:
        """A number takes the unit that ends its heading."""
        parts = (
            _cell(record[key], columns[key])
            + (f" {columns[key].heading.rpartition(', ')[2]}" * (columns[key].digits is not None))
            for key in keys
        )
        return ", ".join(parts)

    points: dict[str, dict[Cell, Cell]] = {}
    for record in table.records:
        x = record[chart.x[0]] if len(chart.x) == 1 else label(record, chart.x)
        for key in chart.y:
            points.setdefault(label(record, chart.by) or columns[key].heading, {})[x] = record[key]
    xs = list(dict.fromkeys(x for each in points.values() for x in each))
    traces = (
        blocks.trace(name, np.array([each.get(x) for x in xs], dtype=float), chart.style)
        for name, each in points.items()
    )
    x_title = columns[chart.x[0]].heading if len(chart.x) == 1 else ""
    return blocks.chart(table.title, chart.unit, traces, xs, x_title)
