"""The reference community and its year of public data, which are not part of the repository."""

import os
import sys
from pathlib import Path

_FOLDER = Path(os.environ.get("SORC_REFERENCE", Path(__file__).parents[2] / "shared")).resolve()
COMMUNITY, YEAR = _FOLDER / "cases/community.toml", _FOLDER / "data/year-2024.csv"


def skip_if_absent() -> None:
    if not (COMMUNITY.exists() and YEAR.exists()):
        print("skipped: the reference data is absent; set SORC_REFERENCE to its folder")
        sys.exit(1 if os.environ.get("SORC_NO_SKIPS") else 0)
