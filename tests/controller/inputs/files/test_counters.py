"""A counter is never taken as power, and its rises land at the right time."""

from itertools import accumulate

import pytest
from pytest import approx

from tests.support.data_files import cured, cures, hourly, quarters, read, refusal

AMOUNTS = [0.25, 0.5, 0.125, 0.375, 0.75, 0.25, 0.5, 0.25]
READINGS = list(accumulate(AMOUNTS, initial=7000))
TWO_HOURS = ["2024-05-14T00:00:00Z", "2024-05-14T02:00:00Z"]


def test_a_named_counter_without_a_unit_counts_kwh(tmp_path):
    found = read(tmp_path, quarters("Zeit;Zählerstand", "{start};{0}", READINGS))
    assert (found["values"], found["span"]) == ([1.25, 1.75], TWO_HOURS)


@pytest.mark.parametrize("header", ["Total", "Import (kW)", "Meter reading (W)"])
def test_climbing_values_are_not_taken_as_power_unasked(tmp_path, header):
    content = quarters(f"Zeit;{header}", "{start};{0}", READINGS)
    *counting, not_counting = cures(refusal(tmp_path, content))
    assert read(tmp_path, content, *sum(counting, ()))["total"] == 3
    assert read(tmp_path, content, *not_counting)["mean"] > 7


def test_a_load_that_rises_for_a_while_is_power(tmp_path):
    assert read(tmp_path, hourly("load", range(100, 108)))["values"] == list(range(100, 108))


@pytest.mark.parametrize("column", ["Stand", "Menge"])
@pytest.mark.parametrize("amounts", [["", *AMOUNTS], [*AMOUNTS, ""]], ids=["end", "start"])
def test_a_counter_beside_its_rises_gives_their_unit_and_time(tmp_path, column, amounts):
    rows = zip(READINGS, amounts, strict=True)
    content = quarters("Zeit;Stand;Menge", "{start};{0};{1}", rows)
    found = read(tmp_path, content, "--column", column)
    assert (found["time"][0], found["values"][:2]) == (TWO_HOURS[0], [1.25, 1.75])


@pytest.mark.parametrize(
    ("readings", "amounts", "first"),
    [(READINGS[1:], AMOUNTS, 15), (READINGS[1:], [""] * 8, 15), (READINGS[:-1], AMOUNTS, 0)],
)
def test_a_reading_ends_its_interval_unless_the_amounts_disagree(
    tmp_path, readings, amounts, first
):
    rows = zip(readings, amounts, strict=True)
    content = quarters("Von;Bis;Stand (kWh);Menge (kWh)", "{start};{end};{0};{1}", rows)
    assert (
        read(tmp_path, content, "--column", "Stand")["span"][0] == f"2024-05-14T00:{first:02}:00Z"
    )


@pytest.mark.parametrize("false", [{3: 7000}, {3: 0}, {3: 0, 4: 0}, {2: 12, 6: 6999}, {3: 13553.6}])
def test_false_readings_add_no_energy(tmp_path, false):
    readings = [false.get(index, each) for index, each in enumerate(READINGS)]
    found = read(tmp_path, quarters("Zeit;Meter reading (kWh)", "{start};{0}", readings))
    assert (found["total"], found["gaps"]) == (approx(3), [])


def test_a_counter_that_reads_zero_at_first_adds_no_energy(tmp_path):
    content = quarters("Zeit;Meter reading (kWh)", "{start};{0}", [0, 0, *READINGS])
    assert read(tmp_path, content)["total"] == 3


def test_a_counter_that_starts_again_each_day_is_not_taken_for_amounts(tmp_path):
    assert cured(tmp_path, hourly("Today (kWh)", [hour % 24 for hour in range(50)]))["total"] == 47
