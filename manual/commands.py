"""Each command and its options, as `--help` has them."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from typer.main import get_command

import controller.cli
import simulators.cli

_COMMON_FROM = 3
"""An argument or option that so many commands have is explained once."""


def commands() -> list[str]:
    """Blocks of Markdown."""
    programs: dict[str, Any] = {
        "sorc": get_command(controller.cli.app),
        "sorc-sim": get_command(simulators.cli.app),
    }
    found = {
        f"{program} {name}": command
        for program, group in programs.items()
        for name, command in group.commands.items()
    }
    items = {name: _items(name, command) for name, command in found.items()}
    counts = Counter(item for each in items.values() for item in each.values())
    common = [item for item, count in counts.items() if count >= _COMMON_FROM]
    blocks = [
        "# Commands",
        "[Output](output.md) has exit codes and JSON. Many commands share these:",
        "\n".join(common),
    ]
    for name, command in found.items():
        blocks += _command(name, command, items[name], common)
    return blocks


def _command(name: str, command: Any, items: dict[str, str], common: list[str]) -> Iterator[str]:
    arguments = [
        each.name.upper() if each.required else f"[{each.name.upper()}]"
        for each in command.params
        if each.param_type_name == "argument"
    ]
    shared = [f"`{flag}`" for flag, item in items.items() if item in common and flag[0] == "-"]
    text, _, example = " ".join(command.help.split()).partition(" Example: ")
    yield f"## `{' '.join([name, *arguments])}`"
    yield (
        text
        + (f" Example: `{example}`." if example else "")
        + (f" Also takes {', '.join(shared)}." if shared else "")
    )
    if own := [item for item in items.values() if item not in common]:
        yield "\n".join(own)


def _items(name: str, command: Any) -> dict[str, str]:
    """A line for each argument and option, by its name."""
    context, items = command.make_context(name, [], resilient_parsing=True), {}
    for each in command.params:
        if not each.help:
            raise ValueError(f"{name} {each.opts[0]} needs a help text")
        usage, text = each.get_help_record(context)
        if each.param_type_name == "argument":
            usage, text = each.name.upper(), text.removesuffix("[required]")
        text = re.sub(r"\s\s\[(.*)\]$", r" (`\1`)", text)
        items[each.opts[0]] = f"- `{usage.replace(' range>', '>')}`: {' '.join(text.split())}"
    return items
