"""The data that benchmarks read: the reference folder, or else a built-in stand-in for it.

The reference community and its year of public data are not part of the repository.
"""

import os
import sys
from pathlib import Path

_ROOT = Path(__file__).parents[1]
_GIVEN = Path(os.environ.get("SORC_REFERENCE", _ROOT.parent / "shared")).resolve()
_FILES = "cases/community.toml", "data/year-2024.csv"

IS_BUILT_IN = not all((_GIVEN / name).exists() for name in _FILES)
FOLDER = _ROOT / ".bench/built-in" if IS_BUILT_IN else _GIVEN
COMMUNITY, YEAR = (FOLDER / name for name in _FILES)


def prepare_data() -> str:
    """Returns what the data is, to be shown above the figures."""
    if not IS_BUILT_IN:
        return "Data: the reference year."
    if os.environ.get("SORC_NO_SKIPS"):
        skip_if_absent()
    from benchmarks.built_in import ORIGIN, write_stand_in

    write_stand_in(COMMUNITY, YEAR)
    return f"Data: built in, so the figures differ from those in the docs. {ORIGIN}"


def skip_if_absent() -> None:
    if IS_BUILT_IN:
        print("skipped: the reference data is absent; set SORC_REFERENCE to its folder")
        sys.exit(1 if os.environ.get("SORC_NO_SKIPS") else 0)
