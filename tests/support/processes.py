"""The real commands as real processes, and waiting on conditions."""

import asyncio
import json
import os
import socket
import subprocess
import sys
import time
import urllib.request
from itertools import count
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families
from typer.testing import CliRunner

import controller.cli
import simulators.cli

_APPS = {"sorc": controller.cli.app, "sorc-sim": simulators.cli.app}
# Below the range that the kernel hands out, and apart for each process of a parallel run.
_PORTS = count(10_000 + os.getpid() % 100 * 200)


def free_address():
    while True:
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port := next(_PORTS)))
            except OSError:
                continue
        return f"127.0.0.1:{port}"


def invoke(program, *arguments):
    """A command in this process, which spares the time that a start takes."""
    return CliRunner().invoke(_APPS[program], list(map(str, arguments)), catch_exceptions=False)


def invoke_json(program, *arguments):
    result = invoke(program, *arguments, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def answer(program, *arguments):
    """The command's JSON, or an empty document while its service is not up."""
    result = invoke(program, *arguments, "--json")
    return json.loads(result.stdout) if result.exit_code == 0 else {}


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.05)
    return result


async def eventually(condition, seconds=60):
    async with asyncio.timeout(seconds):
        while not (result := condition()):
            await asyncio.sleep(0.01)
    return result


def fetch(url):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=10) as page:
        return page.read().decode()


def metric(address, name, **labels):
    """The sum of the samples that have these labels."""
    families = text_string_to_metric_families(fetch(f"http://{address}/metrics"))
    samples = (sample for family in families for sample in family.samples)
    return sum(s.value for s in samples if s.name == name and labels.items() <= s.labels.items())


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


def children(pid):
    lists = Path(f"/proc/{pid}/task").glob("*/children")
    return [int(child) for path in lists for child in path.read_text().split()]


class Processes:
    def __init__(self, folder):
        self._folder, self._logs = folder, {}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._logs:
            process.kill()
            process.wait()
            print(process.args, self.log(process)[-3000:], sep="\n")

    def start(self, program, *arguments):
        command = [Path(sys.executable).parent / program, *map(str, arguments)]
        path = self._folder / f"{Path(program).name}-{len(self._logs)}.log"
        with path.open("w") as log:
            process = subprocess.Popen(command, stdout=log, stderr=log, cwd=self._folder)
        self._logs[process] = path
        return process

    def log(self, process):
        return self._logs[process].read_text()
