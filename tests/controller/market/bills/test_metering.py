"""From a meter's readings to energy in intervals."""

from datetime import timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest
from pytest import approx

from controller.devices.meters import MeterReading
from controller.loop.telemetry.step_meter import StepMeter
from tests.support.rig import NOON

HOUR, MINUTE = timedelta(hours=1), timedelta(minutes=1)


def meter_after(readings, before=None, step=HOUR, zone=NOON.tzinfo, every=MINUTE, most_kw=1e7):
    """A reading is its minute, its power and, if it has one, its import counter."""
    meter = StepMeter(step, zone, every, (-most_kw, most_kw))
    if before:
        meter.resume(before.state)
        meter.finished = before.finished
    feed(meter, readings)
    return meter


def feed(meter, readings):
    for minute, power_kw, *counter in readings:
        meter.take(MeterReading(NOON + minute * MINUTE, power_kw, *counter, *[0.0] * len(counter)))


def energies(meter):
    return [(approx(each.import_kwh, abs=0.01), each.estimated) for each in meter.finished]


def spans(meter):
    return [tuple((s - NOON.timestamp()) / 60 for s in each[:2]) for each in meter.finished]


def steady(minutes, counter=lambda minute: 100 + minute / 6):
    """10 kW."""
    return [(minute, 10, counter(minute)) for minute in minutes]


def test_the_part_of_a_step_that_was_measured_is_kept():
    meter = meter_after((minute, 6) for minute in range(30, 125))
    assert (energies(meter), spans(meter)) == ([(3, False), (6, False)], [(30, 60), (60, 120)])


def test_without_counters_a_short_gap_is_estimated_and_a_long_one_is_left_open():
    meter = meter_after(
        (minute, 6) for minute in range(305) if not (20 < minute < 40 or 70 < minute < 250)
    )
    assert energies(meter) == [(6, True), (1, False), (5, False)]
    assert spans(meter) == [(0, 60), (60, 70), (250, 300)]


def test_counters_bridge_a_restart_and_a_gap_over_a_steps_end_is_an_estimate():
    before = meter_after([(0, 6, 100), (10, 6, 101)])
    after = [(58, 6, 107), (62, 6, 109), (90, 6, 110), (150, 6, 114)]
    assert energies(meter_after(after, before)) == [(8, False), (4, True)]


def test_energy_that_the_power_did_not_show_in_a_gap_is_believed_when_it_lasts():
    before = meter_after([(0, 0, 100), (1, 0, 100)])
    after = meter_after([(minute, 0, 400) for minute in (30, 31, 60)], before)
    assert energies(after) == [(300, False)]


@pytest.mark.parametrize("wrong_kwh", [6553.6, 3, -100, -0.01])
@pytest.mark.parametrize("minutes", [[20], [59, 60], range(20, 50)])
def test_a_counter_that_is_wrong_for_a_while_adds_nothing(wrong_kwh, minutes):
    readings = steady(range(125), lambda m: 100 + m / 6 + wrong_kwh * (m in minutes))
    first, second = (each.import_kwh for each in meter_after(readings).finished)
    assert first + second == approx(20, abs=0.02)
    assert first == approx(10, abs=0.02) or (wrong_kwh == 3 and len(minutes) > 1)


def test_a_glitch_in_the_first_reading_after_two_days_adds_nothing():
    readings = steady([0, 1, *range(2880, 2945)], lambda m: 100 + m / 6 + 6553.6 * (m == 2880))
    assert sum(each.import_kwh for each in meter_after(readings).finished) == approx(490)


def test_counters_that_make_no_sense_give_way_to_the_power():
    readings = steady(range(125), lambda minute: minute * 7919 % 1000 * 100)
    assert energies(meter_after(readings)) == [(10, True)] * 2


@pytest.mark.parametrize("minutes", [1, 15])
@pytest.mark.parametrize("catches_up", [True, False])
def test_a_counter_that_sticks_is_filled_in_from_the_power_once(catches_up, minutes):
    def counter(minute):
        return 100 + (min(minute, 60) if minute <= 120 else minute - 60 * (not catches_up)) / 6

    meter = meter_after(steady(range(0, 185, minutes), counter))
    assert energies(meter) == [(10, False), (10, True), (10, False)]


def test_a_coarse_counter_and_an_offset_in_the_power_are_not_a_stuck_counter():
    coarse = meter_after((minute, 0.5, minute // 120) for minute in range(485))
    assert energies(coarse) == [(0, False), (1, False)] * 4
    idle = meter_after([(0, 6, 0), *((minute, 0.05, 0.01) for minute in range(1, 485))])
    assert energies(idle) == [(0.01, False), *[(0, False)] * 7]


def test_a_counter_that_is_reset_during_a_restart_is_an_estimate():
    before = meter_after(steady(range(11)))
    after = meter_after(steady(range(35, 65), lambda minute: (minute - 30) / 6), before)
    assert energies(after) == [(10, True)]


def test_a_meter_that_is_replaced_by_a_used_one_adds_nothing():
    before = meter_after(steady(range(11)))
    after = meter_after(steady(range(35, 65), lambda minute: 70_000 + minute / 6), before)
    assert energies(after) == [(10, True)]


def test_a_repeated_stamp_after_a_restart_loses_nothing():
    before = meter_after(steady(range(31)))
    assert energies(meter_after(steady(range(30, 62)), before)) == [(10, False)]


@pytest.mark.parametrize(
    ("first", "then", "edges"),
    [
        ({"step": 15 * MINUTE}, {}, [0, 15, 30, 60, 120]),
        ({}, {"step": 30 * MINUTE}, [0, 60, 90, 120]),
        ({}, {"zone": ZoneInfo("Asia/Kolkata")}, [0, 60, 90]),
    ],
)
def test_an_open_step_ends_as_it_began_when_the_steps_change(first, then, edges):
    meter = meter_after(steady(range(21, 122)), meter_after(steady(range(21)), **first), **then)
    assert spans(meter) == list(pairwise(edges))
    assert sum(each.import_kwh for each in meter.finished) == approx(edges[-1] / 6)


@pytest.mark.parametrize("noticed", [True, False])
@pytest.mark.parametrize("jump", [1440, 45, -45, -1440, 10**6])
def test_a_clock_that_is_wrong_for_ten_minutes_loses_and_adds_nothing(jump, noticed):
    meter = meter_after(steady(range(21)))
    for minutes, shift in ((range(21, 31), jump), (range(31, 121), -jump)):
        if noticed:
            meter.skip(shift * MINUTE)
        offset = jump * (shift == jump)
        feed(meter, [(minute + offset, 10, 100 + minute / 6) for minute in minutes])
    assert sum(each.import_kwh for each in meter.finished) == approx(20)
    assert len({(each.start_s, each.lap) for each in meter.finished}) == len(meter.finished) < 3010
    assert not noticed or not any(each.estimated for each in meter.finished)


def test_a_glitch_that_lasts_while_the_power_is_wrong_too_costs_nothing():
    readings = [(m, 1, 6653.6) if 20 <= m < 24 else steady([m])[0] for m in range(65)]
    assert energies(meter_after(readings))[0][0] == 10


def dense(power_kw, wrong):
    """Half an hour of readings 5 s apart. `wrong` makes what is read of the true counters."""
    meter, kwh = meter_after([], step=30 * MINUTE), [100.0, 100.0]
    for second in range(0, 1805, 5):
        kw = power_kw(second)
        meter.take(MeterReading(NOON + timedelta(seconds=second), kw, *wrong(second, *kwh)))
        kwh[kw < 0] += abs(kw) * 5 / 3600
    (interval,) = meter.finished
    return interval.import_kwh, interval.export_kwh, interval.estimated


@pytest.mark.parametrize("power_kw", [0, 10])
@pytest.mark.parametrize(("off_kwh", "seconds"), [(0.9, 5), (0.3, 15), (-0.9, 5), (-0.9, 60)])
def test_a_small_glitch_adds_nothing(power_kw, off_kwh, seconds):
    def wrong(second, imported, exported):
        return imported + off_kwh * (0 <= second - 600 < seconds), exported

    busy_first = dense(lambda second: 10 if second < 180 else power_kw, wrong)
    assert busy_first[0] == approx(0.5 + power_kw * 0.45, abs=0.02)


@pytest.mark.parametrize("stuck_until", [500, 900, 9999])
def test_a_stuck_import_counter_is_noticed_while_the_export_counter_moves(stuck_until):
    def wrong(second, imported, exported):
        return 100 if second < stuck_until else imported, exported

    counted = dense(lambda second: -10 if second // 225 % 2 else 10, wrong)
    assert counted == (approx(2.5, abs=0.07), approx(2.5, abs=0.02), True)


def test_a_power_with_the_wrong_sign_is_not_a_stuck_counter():
    counted = dense(lambda _: 10, lambda _, imported, exported: (exported, round(imported, 1)))
    assert counted == (0, approx(5), False)
