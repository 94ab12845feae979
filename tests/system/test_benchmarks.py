import os
import subprocess
import sys

import pytest

from tests.support.reference import ROOT


@pytest.mark.long
def test_savings_are_measured_on_built_in_data_and_labelled_so(tmp_path):
    settings = {key: value for key, value in os.environ.items() if key != "SORC_NO_SKIPS"}
    printed = subprocess.run(
        [sys.executable, "-m", "benchmarks.savings", "fortnight-5", "sydney"],
        cwd=ROOT,
        env=settings | {"SORC_REFERENCE": str(tmp_path)},
        capture_output=True,
        text=True,
        check=True,
    ).stdout
    assert printed.startswith("Data: built in")
    assert "Skipped, as they need the public data: sydney." in printed
    assert "| fortnight-5 | " in printed
