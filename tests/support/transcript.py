"""Follows a page of the manual as a reader would, and compares what its commands print.

- In a `console` block, each `$` line is run. Below it, `...` stands for any lines.
- A block after "Save this as `NAME`" is written to that file.
- `<!-- near -->` before a block lets its figures be a little off, as after a search that a time
  limit ends. `<!-- live -->` lets figures and times be anything, and tries until services are up.

With SORC_REWRITE_DOCS=1, output that differs is written into the page.
"""

import os
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress
from math import isclose
from pathlib import Path

from tests.support.processes import free_address

_BLOCK = re.compile(
    r"(?:Save this as `(?P<file>[^`]+)`[^\n]*\n\n|<!-- (?P<mode>near|live) -->\n)?"
    r"```(?P<language>\w*)\n(?P<body>.*?)```",
    re.DOTALL,
)
_COMMAND = re.compile(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)
_ADDRESS = re.compile(r"127\.0\.0\.1:\d+")
_CONTROLLER = "127.0.0.1:50051"
_CALLS_THE_CONTROLLER = re.compile(r"^sorc (status|pause|resume|override|limit|prices)\b")
_NUMBER = re.compile(r"[-+]?\d[\d,]*(?:\.\d+)?")
_LIVE = re.compile(rf"\b[0-9a-f]{{12,}}\b|0x\w+|\d\d:\d\d(?::\d\d)?|{_NUMBER.pattern}|\bCES?T\b")
_PATIENCE_S = 45


def follow(page, folder):
    """Returns how many commands were run."""
    with _Terminal(folder) as terminal:

        def block(found):
            if found["file"]:
                (terminal.folder / found["file"]).write_text(found["body"])
            if found["language"] != "console":
                return found[0]
            body = _COMMAND.sub(
                lambda step: _try(terminal, *step.groups(), found["mode"]), found["body"]
            )
            return found[0].replace(found["body"], body)

        text = page.read_text(encoding="utf-8")
        if (rewritten := _BLOCK.sub(block, text)) != text:
            page.write_text(rewritten, encoding="utf-8")
        return terminal.count


def agrees(shown, printed, mode=None):
    def matches(wanted, lines):
        if not wanted:
            return not lines
        if wanted[0] == "...":
            return any(matches(wanted[1:], lines[start:]) for start in range(len(lines) + 1))
        return bool(lines) and _same(wanted[0], lines[0], mode) and matches(wanted[1:], lines[1:])

    return matches(_lines(shown, mode), _lines(printed, mode))


def _try(terminal, command, shown, mode):
    rewriting = os.environ.get("SORC_REWRITE_DOCS")
    deadline = time.monotonic() + (mode == "live") * _PATIENCE_S / (3 if rewriting else 1)
    terminal.count += 1
    while True:
        code, printed = terminal.run(command)
        if code == 0 and agrees(shown, printed, mode):
            return f"$ {command}\n{shown}"
        if time.monotonic() > deadline:
            assert code == 0, f"`{command}` failed:\n{printed}"
            assert rewriting, f"`{command}` printed\n{printed}\nbut the page shows\n{shown}"
            return f"$ {command}\n" + "".join(f"{line}\n" for line in _tidy(printed))


def _tidy(text):
    return [line.rstrip() for line in text.splitlines() if line.strip(" ─")]


def _lines(text, mode):
    lines, has_reasons = [], False
    for line in _tidy(text):
        cells = re.split(r" {3,}", line.strip())
        if mode == "live" and has_reasons and len(cells) > 1:
            cells.pop()  # What a site is doing depends on the time of day.
        has_reasons |= cells[-1] in ("Doing", "Why")
        lines.append(" ".join(" ".join(cells).split()))
    return lines


def _same(shown, printed, mode):
    if mode is None:
        return shown == printed
    if _LIVE.sub("#", shown) != _LIVE.sub("#", printed):
        return False
    figures = ([float(n.replace(",", "")) for n in _NUMBER.findall(t)] for t in (shown, printed))
    return mode == "live" or all(
        isclose(*pair, rel_tol=0.03, abs_tol=0.5) for pair in zip(*figures, strict=True)
    )


class _Terminal:
    """A shell with jobs, in which every loopback address stands for a free one."""

    def __init__(self, folder):
        self.folder, self.count = folder, 0
        self._jobs, self._free = [], {}
        path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
        self._environment = os.environ | {"PATH": path}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for job in self._jobs:
            with suppress(ProcessLookupError):
                os.killpg(job.pid, signal.SIGKILL)
            job.wait()

    def run(self, command):
        """The exit code, and all that it printed."""
        if stopped := {"kill $!": self._jobs[-1:], "kill $(jobs -p)": self._jobs}.get(command):
            return self._stop(list(stopped)), ""
        assert all(job.poll() is None for job in self._jobs), "a service has ended"
        for file in self.folder.glob("*.toml"):
            file.write_text(self._moved(file.read_text()))
        # Those commands would call the default address, where anything may be listening.
        command = self._moved(_CALLS_THE_CONTROLLER.sub(rf"\g<0> {_CONTROLLER}", command))
        options = {"cwd": self.folder, "env": self._environment, "stdin": subprocess.DEVNULL}
        if command.endswith("&"):
            shell = ["bash", "-c", f"exec {command[:-1]}"]
            self._jobs.append(subprocess.Popen(shell, start_new_session=True, **options))
            return 0, ""
        shell = ["bash", "-c", f"{{ {command}\n}} 2>&1 && pwd >&2"]
        done = subprocess.run(shell, capture_output=True, text=True, check=False, **options)
        self.folder = Path(done.stderr.strip() or self.folder)
        shown = {free: address for address, free in self._free.items()}
        return done.returncode, _ADDRESS.sub(lambda it: shown.get(it[0], it[0]), done.stdout)

    def _stop(self, jobs):
        for job in jobs:
            job.terminate()
            self._jobs.remove(job)
        return max(abs(job.wait()) for job in jobs)

    def _moved(self, text):
        def free(found):
            if found[0] in self._free.values():
                return found[0]
            return self._free.setdefault(found[0], free_address())

        return _ADDRESS.sub(free, text)
