"""One node of a Ray cluster on loopback: `ray start`, without its API server.

That server asks the cloud providers' metadata addresses, even with usage statistics off. Ray
would also put the machine's outside address in the place of 127.0.0.1.
"""

import os
import signal
import subprocess
import sys
from pathlib import Path

from tests.support.reference import ROOT

_PROGRAM = """
from ray._private import node, services
from ray.scripts.scripts import main
node.Node.start_api_server = lambda *_, **__: None
services.get_node_ip_address = lambda *_: "127.0.0.1"
main()
"""
_SETTINGS = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "PYTHONPATH": str(ROOT),
    "http_proxy": "http://127.0.0.1:1",
    "no_proxy": "127.0.0.1,localhost",
}


class RayNode:
    def __init__(self, name, log_folder, *options):
        self.log = Path(log_folder, f"{name}.log")
        common = ["--node-ip-address=127.0.0.1", "--num-cpus=1", "--num-gpus=0", "--block"]
        common += ["--object-store-memory=80000000", "--disable-usage-stats"]
        common += ["--min-worker-port=0", "--max-worker-port=0", "--dashboard-agent-listen-port=0"]
        with self.log.open("w") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-u", "-c", _PROGRAM, "start", *common, *options],
                env=os.environ | _SETTINGS | {"NODE_NAME": name},
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    @property
    def is_up(self):
        assert self._process.poll() is None, self.log.read_text()
        return "--block" in self.log.read_text()

    def kill(self):
        """Every process of the node at once, as when its power fails."""
        for stat in Path("/proc").glob("[0-9]*/stat"):
            try:
                if int(stat.read_text().rpartition(") ")[2].split()[3]) == self._process.pid:
                    os.kill(int(stat.parent.name), signal.SIGKILL)
            except OSError:
                continue
        self._process.wait()
