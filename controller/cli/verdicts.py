"""Reports checks as a table, as JSON and as JUnit XML."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated
from xml.etree.ElementTree import Element, SubElement, tostring

import typer

from controller.field.checks import Check

JunitOption = Annotated[Path | None, typer.Option(metavar="FILE", help="Also write JUnit XML.")]


def report_checks(suite: str, checks: Sequence[Check], junit: Path | None, as_json: bool) -> None:
    """Exits 1 if any failed."""
    from controller.analysis.report.writing import write_file
    from controller.cli.output import print_json, print_table

    failed = sum(not check.passed for check in checks)
    if as_json:
        print_json({"passed": not failed, "checks": [vars(check) for check in checks]})
    else:
        rows = ([c.name, "pass" if c.passed else "FAIL", c.detail] for c in checks)
        print_table(["Check", "Verdict", "Seen"], rows, text_columns=range(3))
        print(f"{len(checks) - failed} of {len(checks)} passed.")
    if junit:
        write_file(junit, _junit(suite, checks, failed))
    if failed:
        raise typer.Exit(1)


def _junit(suite: str, checks: Sequence[Check], failed: int) -> str:
    from controller.runtime.logs import printable

    root = Element("testsuite", name=suite, tests=str(len(checks)), failures=str(failed))
    for check in checks:
        case = SubElement(root, "testcase", classname=suite, name=check.name)
        if check.passed:
            SubElement(case, "system-out").text = printable(check.detail)
        else:
            SubElement(case, "failure", message=printable(check.detail))
    return tostring(root, encoding="unicode", xml_declaration=True)
