import re
import subprocess
import sys
from pathlib import Path

from tests.support.reference import ROOT
from tests.support.surface import public_names

PROMISED = set(Path(__file__).with_name("surface.txt").read_text().splitlines())
DOCS = "\n".join(page.read_text() for page in (ROOT / "docs").rglob("*.md"))


def test_every_promised_name_is_still_there():
    assert PROMISED - set(public_names()) == set()


def test_every_public_name_is_promised():
    """Add a new name to surface.txt only when it can be kept for good."""
    assert set(public_names()) - PROMISED == set()


def test_every_command_metric_and_key_is_in_the_docs():
    missing = set()
    for kind, name, *rest in map(str.split, PROMISED):
        word = f"{name} {rest[0]}" if kind == "command" else name.rpartition(".")[2]
        if not re.search(rf"\b{word}\b", DOCS):
            missing.add(f"{kind} {name if kind != 'command' else word}")
    assert missing == set()


def test_the_python_example_of_the_docs_runs():
    page = (ROOT / "docs/promises.md").read_text()
    (example,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    printed = subprocess.run([sys.executable, "-c", example], check=True, capture_output=True)
    assert example.rstrip().rpartition("# ")[2] in printed.stdout.decode().splitlines()
