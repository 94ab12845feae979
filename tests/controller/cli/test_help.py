import re
import subprocess
import sys

import pytest
from typer.main import get_command

import controller.cli
import simulators.cli
from tests.support.processes import invoke


@pytest.mark.parametrize(
    ("program", "app"), [("sorc", controller.cli.app), ("sorc-sim", simulators.cli.app)]
)
def test_help_lists_each_command_once_under_a_task_and_each_has_an_example(program, app):
    listing = invoke(program, "--help").stdout.partition("and exit.\n")[2]
    assert len(re.findall(r"^\S.*:$", listing, re.MULTILINE)) >= 3
    assert "..." not in listing
    commands = re.findall(r"^  (\S+)", listing, re.MULTILINE)
    assert sorted(commands) == sorted(get_command(app).commands)
    for command in commands:
        assert f"Example: {program} {command}" in invoke(program, command, "--help").stdout


def test_help_loads_no_large_library():
    script = (
        "import sys, controller.cli, simulators.cli\n"
        "for each in (controller, simulators): each.cli.app(['--help'], standalone_mode=False)\n"
        "assert not {'numpy', 'grpc', 'pydantic', 'rich.console'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)
