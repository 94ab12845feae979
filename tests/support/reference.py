"""The reference community and public data, which are not part of the repository."""

import os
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
