"""Stand-ins for `make_policy` that misbehave in a worker, for the site named after the fault."""

import ctypes
import os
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
