"""One home re-planned every hour, by sorc, EMHASS and PyPSA."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from time import perf_counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.peers import solved_by
from benchmarks.reference import IS_BUILT_IN, YEAR
from benchmarks.versions import RELEASE, VERSIONS
from controller.loop.forecast.forecaster import TRAJECTORIES
from controller.loop.planner import live_effort
from controller.runtime.tasks import result_of
from controller.runtime.workers import Workers
from solver.assets import Battery, Collector, Orc, Site, Tank
from solver.dispatch.policy import make_policy
from solver.inputs import Inputs
from solver.milp.effort import Effort
from solver.milp.kept import forget_models
from solver.planning.plan import Plan
from solver.planning.site_planner import plan_site
from solver.state import SiteState

_HOUR = timedelta(hours=1)
_APRIL = datetime(2024, 4, 1, tzinfo=UTC)
_NEGATIVE_WEEK = datetime(2024, 5, 9, tzinfo=UTC)
_STRIDES = {"emhass": 7, "pypsa": 29}
_LIVE = live_effort(timedelta(seconds=30))

# EMHASS cannot put a running cost on what it takes for PV, so this ORC has none.
_HOME = Site(
    "home",
    collector=Collector(area_m2=40, efficiency=0.65, exchanger_efficiency=0.9),
    orc=Orc(max_kw=2, efficiency=0.1),
    battery=Battery(
        capacity_kwh=10,
        charge_kw=5,
        discharge_kw=5,
        charge_efficiency=0.95,
        discharge_efficiency=0.95,
        wear_per_kwh=0.01,
        end_value_per_kwh=0,
    ),
)
_ON_OFF_HOME = replace(
    _HOME,
    tank=Tank(capacity_kwh=60, loss_per_hour=0.01, end_value_per_kwh=0),
    orc=Orc(
        max_kw=2,
        min_kw=0.8,
        efficiency=0.1,
        cost_per_kwh=0.02,
        start_cost=0.05,
        min_up=2 * _HOUR,
        min_down=2 * _HOUR,
    ),
)


class _Replan(NamedTuple):
    inputs: Inputs
    plan: Plan
    seconds: float


def linear() -> Iterator[str]:
    yield "| steps | prices | solver | first call | median | 99th percentile | sorc is faster by |"
    yield "|---|---|---|---|---|---|---|"
    for place, when, market, start, days in (
        ("Italy", "April", "italy_north", "_APRIL", 30),
        ("Netherlands", "9 to 15 May", "netherlands", "_NEGATIVE_WEEK", 7),
    ):
        for steps in (48, 168):
            case = f"| {steps} | {'generated' if IS_BUILT_IN else place}, {when} |"
            hourly = _hourly(market, globals()[start], days, steps)
            replans = _rolled(_HOME, hourly, Effort())
            yield f"{case} sorc | {_spread([each.seconds for each in replans])} | |"
            run = f"_rolled(_HOME, _hourly({market!r}, {start}, {days}, {steps}), Effort())"
            yield from (f"{case} {row} |" for row in _of_the_release(run, replans))
            for peer in _STRIDES:
                yield f"{case} {peer} | {_against(peer, _HOME, replans, replans)} |"


def on_off() -> Iterator[str]:
    month = _hourly("italy_north", _APRIL, 30, 48)
    replans, exact = result_of(_in_a_worker(month))
    sampled = [
        _timed(_ON_OFF_HOME, each.inputs, Effort()) if index in _sample("pypsa", replans) else each
        for index, each in enumerate(replans)
    ]
    yield "| solver | first call | median | 99th percentile | sorc is faster by | month's cost |"
    yield "|---|---|---|---|---|---|"
    for name, run in (("sorc, with the policy", replans), ("sorc, exact plan alone", exact)):
        yield f"| {name} | {_spread([each.seconds for each in run])} | | {_cost(run):.3f} |"
    then = "_rolled(_ON_OFF_HOME, _hourly('italy_north', _APRIL, 30, 48), _LIVE)"
    yield from (f"| {row} | |" for row in _of_the_release(then, replans))
    yield f"| pypsa | {_against('pypsa', _ON_OFF_HOME, replans, sampled)} | |"


async def _in_a_worker(month: Sequence[Inputs]) -> tuple[list[_Replan], list[_Replan]]:
    """Where the loop plans, since a worker keeps its memory in another way."""
    async with Workers(1) as workers:
        return (
            await workers.run(_HOUR, _rolled, _ON_OFF_HOME, month, _LIVE, True),
            await workers.run(_HOUR, _rolled, _ON_OFF_HOME, month, Effort()),
        )


def _of_the_release(run: str, replans: Sequence[_Replan]) -> Iterator[str]:
    """`run` is the same run in the words of the release's own benchmark."""
    if RELEASE in VERSIONS:
        seconds = RELEASE.value_of("replanning", f"[each.seconds for each in {run}]")
        ratio = np.median(seconds) / np.median([each.seconds for each in replans])
        yield f"{RELEASE.name} | {_spread(seconds)} | {ratio:.1f} times"


def _hourly(market: str, start: datetime, days: int, steps: int) -> list[Inputs]:
    year = pd.read_csv(YEAR, index_col="time", parse_dates=True).loc[start:]
    spot = year[f"{market}_spot_per_kwh"].to_numpy()
    whole = Inputs(
        hours=np.ones(len(year)),
        demand_kw=0.45 * year["home_a"].to_numpy(),
        buy_per_kwh=spot + 0.12,
        sell_per_kwh=spot - 0.1 * abs(spot),
        irradiance_w_m2=year["bologna_irradiance_w_m2"].to_numpy(float),
        pv_available_kw=np.zeros(len(year)),
    )
    return [whole.part(hour, hour + steps) for hour in range(24 * days)]


def _rolled(
    site: Site, hourly: Sequence[Inputs], effort: Effort, with_policy: bool = False
) -> list[_Replan]:
    """Each plan starts where the first step of the one before ends."""
    forget_models()
    replans, state = [], SiteState()
    for inputs in hourly:
        timed = _timed_with_policy if with_policy else _timed
        replans.append(timed(site, replace(inputs, state=state), effort))
        schedule = replans[-1].plan.schedule
        effort = replace(effort, guess=schedule.on_off_from(1))
        running = bool(schedule.orc_on[0] > 0.5)
        state = SiteState(
            battery_kwh=schedule.battery_kwh[0],
            tank_kwh=schedule.tank_kwh[0],
            orc_running=running,
            orc_since=state.orc_since + _HOUR if running == state.orc_running else _HOUR,
        )
    return replans


def _timed(site: Site, inputs: Inputs, effort: Effort) -> _Replan:
    began = perf_counter()
    plan = plan_site(site, replace(inputs), effort)
    return _Replan(inputs, plan, perf_counter() - began)


def _timed_with_policy(site: Site, inputs: Inputs, effort: Effort) -> _Replan:
    """All trajectories are the true one, since the other solvers know the future too."""
    ensemble = {name: np.tile(each, (TRAJECTORIES, 1)) for name, each in inputs.series.items()}
    began = perf_counter()
    policy = make_policy(site, replace(inputs), ensemble, effort)
    return _Replan(inputs, policy.plan, perf_counter() - began)


def _sample(peer: str, replans: Sequence[_Replan]) -> range:
    """The peers are too slow to solve all. The strides are prime, so they go round the clock."""
    return range(0, len(replans), _STRIDES[peer] if len(replans) > 7 * 24 else 7)


def _against(peer: str, site: Site, timed: Sequence[_Replan], exact: Sequence[_Replan]) -> str:
    """The peer's times on a sample of the same problems, once its objectives are seen to agree."""
    sample = _sample(peer, timed)
    theirs = solved_by(peer, site, [(exact[index].inputs, exact[index].plan) for index in sample])
    for index, their in zip(sample, theirs, strict=True):
        inputs, plan, _ = exact[index]
        above = (their.objective - plan.objective) / max(abs(plan.objective), 1)
        # PyPSA's battery may charge and discharge at once, which pays at a negative price.
        relaxed = peer == "pypsa" and inputs.buy_per_kwh.min() < 0 and above < 0
        if abs(above) > 2e-4 and not relaxed:
            raise SystemExit(f"hour {index}: {peer} has {their.objective}, sorc {plan.objective}")
    seconds = [their.seconds for their in theirs]
    ours = np.median([timed[index].seconds for index in sample])
    return f"{_spread(seconds)} | {np.median(seconds) / ours:,.0f} times"


def _spread(seconds: Sequence[float]) -> str:
    """The percentile is of later calls, and needs a hundred of them."""
    figures = [seconds[0], np.median(seconds), np.percentile(seconds[1:], 99)]
    cells = [f"{1000 * each:,.{2 if each < 0.01 else 0}f} ms" for each in figures]
    return " | ".join(cells if len(seconds) > 100 else [*cells[:2], ""])


def _cost(replans: Sequence[_Replan]) -> float:
    """Of the steps that were run, less the worth of what is left, at the last selling price."""
    orc, battery, cost = _ON_OFF_HOME.orc, _ON_OFF_HOME.battery, 0.0
    assert orc and battery
    for inputs, plan, _ in replans:
        step = plan.schedule.part(0, 1)
        cost += inputs.buy_per_kwh[0] * step.import_kw - inputs.sell_per_kwh[0] * step.export_kw
        cost += orc.cost_per_net_kwh * step.orc_kw
        cost += orc.start_cost * (step.orc_on > inputs.state.orc_running + 0.5)
        cost += battery.wear_per_kwh * (step.charge_kw + step.discharge_kw)
    left_kwh = step.battery_kwh + orc.efficiency * step.tank_kwh
    return (cost - inputs.sell_per_kwh[0] * left_kwh).item()
