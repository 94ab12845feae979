"""What all commands share: options, and how failures end."""

import functools
import io
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer
from typer.core import TyperGroup

from controller.cli.times import in_zone_of
from controller.runtime.errors import InputError, ServiceError
from controller.runtime.garbage import collect_less_often
from controller.runtime.logs import printable, showing_warnings

Value = TypeVar("Value")


class MarketChoice(StrEnum):
    OFF = "off"
    RESIDUAL = "residual"
    COORDINATED = "coordinated"


ScenarioArgument = Annotated[Path, typer.Argument(help="The scenario file (TOML).")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
LogJsonOption = Annotated[bool, typer.Option("--log-json", help="Log one JSON object a line.")]
TlsOption = Annotated[
    Path | None,
    typer.Option(metavar="FOLDER", envvar="SORC_TLS", help="Use mutual TLS; see `sorc certs`."),
]
PlaintextOption = Annotated[
    bool, typer.Option("--allow-plaintext", help="Listen beyond loopback even without TLS.")
]
StartOption = Annotated[
    str | None,
    typer.Option(metavar="ISO", help="When to begin. With no offset, in the scenario's time zone."),
]
ReportOption = Annotated[
    Path | None, typer.Option(metavar="FOLDER", help="Write report.html and CSV files there.")
]
MarketOption = Annotated[
    MarketChoice | None, typer.Option(help="How to trade, in place of the scenario's mode.")
]


def make_app(summary: str, tasks: Mapping[str, Sequence[Callable[..., None]]]) -> typer.Typer:
    """`tasks` has the commands under the headings that `--help` lists them by."""
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")  # Its failures are reported in plain words.
    app = typer.Typer(
        cls=_ByTask,
        help=summary,
        add_completion=False,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
    )
    for task, commands in tasks.items():
        for command in commands:
            app.command(rich_help_panel=task)(_reporting_errors(command))
    return app


class _ByTask(TyperGroup):
    """Typer groups commands only through Rich, which takes longer to load than all of the help."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width, rows = max(map(len, self.commands)), dict[str, list[tuple[str, str]]]()
        for name, command in self.commands.items():
            summary = command.get_short_help_str(limit=200)
            task = getattr(command, "rich_help_panel", "Commands")
            rows.setdefault(task, []).append((name.ljust(width), summary))
        for task, listed in rows.items():
            with formatter.section(task):
                formatter.write_dl(listed)


def option_value(option: str, parse: Callable[[str], Value], text: str) -> Value:
    try:
        return parse(text)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None


def _reporting_errors(command: Callable[..., None]) -> Callable[..., None]:
    """Bad input exits 2, and a failure outside it 1. Neither shows a traceback."""

    @functools.wraps(command)
    def run(**options: object) -> None:
        def shown(text: str) -> str:
            scenario = options.get("scenario")
            return in_zone_of(scenario, text) if isinstance(scenario, Path) else text

        collect_less_often()
        if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding.lower() != "utf-8":
            sys.stdout.reconfigure(errors="backslashreplace")  # A name may have any letter.
        try:
            with showing_warnings(shown):
                command(**options)
        except (InputError, ServiceError) as error:
            lines = shown(str(error)).split("\n")
            typer.echo("error: " + "\n".join(map(printable, lines)), err=True)
            raise typer.Exit(2 if isinstance(error, InputError) else 1) from None

    return run
