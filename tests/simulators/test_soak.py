from dataclasses import replace
from datetime import timedelta

import pytest

from controller.loop.site_loop import SiteLoop
from controller.loop.status import AlarmKind
from controller.loop.telemetry.demand import DemandEstimator
from controller.loop.telemetry.step_meter import StepMeter
from simulators.soak.running import episodes_of, play_episode
from solver.assets import Battery, Grid, Orc
from tests.support.processes import invoke, invoke_json


async def kinds_found(seed, faults):
    return {violation.kind for violation in await play_episode(seed, faults)}


@pytest.mark.long
def test_a_small_soak_finds_nothing():
    verdict = invoke_json("sorc-sim", "soak", "--faults", 100, "--seed", 1)
    assert (verdict["passed"], verdict["faults"], verdict["violations"]) == (True, 100, [])


def test_episodes_share_the_faults_and_each_can_be_run_alone():
    episodes = episodes_of(120, seed=7)
    assert [faults for _, faults in episodes] == [50, 50, 20]
    assert len({seed for seed, _ in episodes}) == 3
    assert all(episodes_of(faults, seed) == [(seed, faults)] for seed, faults in episodes)


def test_a_soak_needs_a_fault():
    assert invoke("sorc-sim", "soak", "--faults", "0").exit_code == 2


def forget_minimum_times(monkeypatch):
    monkeypatch.setattr(Orc, "held_for", lambda orc, state: timedelta())


def forget_the_band(monkeypatch):
    monkeypatch.setattr(Battery, "band_kwh", lambda battery, state: (0, battery.capacity_kwh))


def forget_the_limits(monkeypatch):
    usual = SiteLoop.__init__

    def without_limits(loop, member, *others):
        site = replace(member.site, grid=Grid())
        usual(loop, replace(member, site=site), *others)

    monkeypatch.setattr(SiteLoop, "__init__", without_limits)


def take_readings_as_fresh(monkeypatch):
    def update(estimator, meter, parts):
        estimator.demand_kw = meter.power_kw + sum(part.measured_kw for part in parts.values())

    monkeypatch.setattr(DemandEstimator, "update", update)


def cry_hunting(monkeypatch):
    monkeypatch.setattr(DemandEstimator, "is_hunting", lambda estimator, blind_s: True)


def silence_the_alarm(monkeypatch):
    usual = SiteLoop.report

    def report(loop, *arguments):
        usual(loop, *arguments)
        alarms = tuple(a for a in loop.status.alarms if a.kind != AlarmKind.GRID_LIMIT)
        loop.status = replace(loop.status, alarms=alarms)

    monkeypatch.setattr(SiteLoop, "report", report)


def fail_to_dispatch(monkeypatch):
    monkeypatch.setattr(SiteLoop, "decide", lambda loop, snapshot: 1 / 0)


def count_twice(monkeypatch):
    usual = StepMeter.resume

    def resume(meter, state):
        usual(meter, state)
        meter.finished.append(state.interval._replace(lap=state.interval.lap + 1, import_kwh=1))

    monkeypatch.setattr(StepMeter, "resume", resume)


BREAKS = [
    (forget_minimum_times, "orc", 5, 1),
    (forget_the_band, "battery", 27, 12),
    (forget_the_limits, "grid_limit", 9, 11),
    (take_readings_as_fresh, "settling", 2, 3),
    (cry_hunting, "false_alarm", 1, 1),
    (silence_the_alarm, "alarm", 16, 10),
    (fail_to_dispatch, "exception", 1, 1),
    (count_twice, "billing", 2, 3),
]


@pytest.mark.parametrize(("break_guard", "kind", "seed", "faults"), BREAKS)
async def test_it_goes_red_when_a_guard_is_broken(monkeypatch, break_guard, kind, seed, faults):
    assert kind not in await kinds_found(seed, faults)
    break_guard(monkeypatch)
    assert kind in await kinds_found(seed, faults)


async def test_a_violation_is_replayed_by_its_seed_and_faults(monkeypatch):
    forget_the_limits(monkeypatch)
    first, *_ = await play_episode(9, 20)
    assert first.faults < 20
    assert first in await play_episode(first.seed, first.faults)


@pytest.mark.parametrize(
    ("seed", "faults"),
    [
        pytest.param(1118264278, 4, id="released while its readings are frozen"),
        pytest.param(2183600486, 11, id="read late across a jump of the clock"),
    ],
)
def test_an_orc_has_its_rest(seed, faults):
    assert invoke_json("sorc-sim", "soak", "--seed", seed, "--faults", faults)["violations"] == []


@pytest.mark.long
def test_a_jump_of_the_clock_just_before_a_restart_does_not_end_an_orcs_rest():
    assert invoke_json("sorc-sim", "soak", "--seed", 1260580400, "--faults", 22)["passed"]
