"""The reference community and public data, which are not part of the repository."""

import os
import re
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
_FOLDER = Path(os.environ.get("SORC_REFERENCE", ROOT.parent / "shared"))


def reference(name):
    if not (_FOLDER / name).exists():
        pytest.skip(f"the reference file {name} is absent; set SORC_REFERENCE to its folder")
    return _FOLDER / name


def system_tool(name):
    return shutil.which(name) or pytest.skip(f"{name} is not installed")


def case(folder, name, file="case.toml", **changes):
    """A reference scenario, with each change a regular expression and what replaces it."""
    path = reference(f"cases/{name}.toml")
    text = path.read_text().replace('file = "', f'file = "{path.parent}/')
    for pattern, new in changes.values():
        text, count = re.subn(pattern, new, text, flags=re.DOTALL)
        assert count
    (folder / file).write_text(text)
    return folder / file
