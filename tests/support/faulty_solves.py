"""Stand-ins for `make_policy` that misbehave in a worker, for the site named after the fault."""

import ctypes
import os
import time
from dataclasses import replace
from unittest.mock import patch

from solver.dispatch.policy import make_policy
from solver.milp.search import solve


def policy_or_fault(site, *arguments):
    if site.name == "hangs":
        ctypes.CDLL(None).sleep(3600)
    if site.name == "aborts":
        os.abort()
    if site.name == "lies":
        with patch("solver.planning.site_planner.solve", _discharge_at_full_power):
            return make_policy(site, *arguments)
    return make_policy(site, *arguments)


def _discharge_at_full_power(model, effort):
    solution = solve(model, effort)
    values = solution.values.copy()
    values[model.variables["discharge_kw"].columns[:3]] = 5
    return replace(solution, values=values)


def node_name(seconds):
    time.sleep(seconds)
    return os.environ.get("NODE_NAME", "local")


def policy_until_killed(folder, *arguments):
    """On the node that is to be killed, says that it has begun and never ends. Others wait."""
    if node_name(0) == "second":
        (folder / "begun").touch()
        time.sleep(3600)
    while not (folder / "begun").exists():
        time.sleep(0.05)
    return make_policy(*arguments)
