"""Plans that fix the stores' flows in advance, and leave the rest to answer what then happens."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

import numpy as np

from solver.inputs import Floats, Inputs
from solver.milp.cbc import NoSolutionError
from solver.milp.effort import Effort
from solver.milp.program import Program
from solver.milp.search import solve
from solver.planning.plan import Plan
from solver.planning.site_planner import build_model, plan_site
from solver.site.site import Site

Commitment = Mapping[str, Floats]


def commit(site: Site, futures: Sequence[Inputs], effort: Effort) -> Commitment:
    """The choices with the least mean cost over equally likely futures."""
    joint = Program(futures[0].steps)
    first, *others = (joint.include(build_model(site, each), 1 / len(futures)) for each in futures)
    keys = (unit.key(column) for unit in site.units for column in unit.in_advance)
    shared = [key for key in keys if key in first]
    for variables in others:
        for name in shared:
            joint.equal(variables[name], first[name])
    values = solve(joint, effort).values
    return {name: np.maximum(values[first[name].columns], 0) for name in shared}


def live_through(
    site: Site, futures: Sequence[Inputs], commitment: Commitment, effort: Effort
) -> Iterator[Plan]:
    """In a future that cannot keep the running times, or keep anything, that much is let go."""
    flows = {name: values for name, values in commitment.items() if not name.endswith("_on")}

    def outcome(future: Inputs) -> Plan:
        for kept in (commitment, flows):
            with suppress(NoSolutionError):
                return plan_site(site, future, effort, kept)
        return plan_site(site, future, effort)

    return map(outcome, futures)
