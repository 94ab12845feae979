"""Today's code and the last release, each run in a process of its own on the same data."""

import json
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks.reference import FOLDER

_ROOT = Path(__file__).parents[1]


@dataclass(frozen=True)
class Version:
    name: str
    source: Path

    @property
    def environment(self) -> dict[str, str]:
        paths = f"{self.source}{os.pathsep}{self.source / 'protos'}"
        return os.environ | {"PYTHONPATH": paths, "SORC_REFERENCE": str(FOLDER)}

    def command(self, package: str, *arguments: object) -> list[str]:
        """`sorc` is in the package "controller", and `sorc-sim` in "simulators"."""
        start = f"from {package}.cli import app; app()"
        return [sys.executable, "-P", "-c", start, *map(str, arguments)]

    def output(self, command: list[str]) -> Any:
        """The JSON that it prints. Its warnings about the data's units are shown if it fails."""
        done = subprocess.run(command, env=self.environment, capture_output=True, check=False)
        if done.returncode:
            sys.exit(f"{self.name} failed:\n{done.stderr.decode()[-2000:]}")
        return json.loads(done.stdout)

    def value_of(self, module: str, expression: str) -> Any:
        """As worked out within that module of this version's own benchmarks."""
        script = (
            "import json, os\n"
            "answer = os.fdopen(os.dup(1), 'w'); os.dup2(2, 1)  # CBC prints.\n"
            f"import benchmarks.{module} as module\n"
            f"json.dump(eval({expression!r}, vars(module)), answer); answer.close()"
        )
        return self.output([sys.executable, "-P", "-c", script])


TODAY, RELEASE = Version("sorc", _ROOT), Version("last release", _ROOT / ".bench/release")
VERSIONS = (TODAY, RELEASE) if (RELEASE.source / "installed").exists() else (TODAY,)
"""`make bench` unpacks the release from the repository's history, if that is there."""
