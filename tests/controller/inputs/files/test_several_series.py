"""Labelled rows, columns that are added, and tables side by side."""

import pytest

from tests.support.data_files import cured, hourly, quarters, read, refusal

REGISTERS = quarters(
    "Von;Register;Volume;Unit",
    "{start};Offtake {0};{1};kWh\n{start};Injection {0};0.25;kWh",
    [("Night", 0.5)] * 4 + [("Day", 1)] * 4,
)
TARIFFS = [("", 0.5)] * 4 + [(0.25, "")] * 4


def test_the_cure_for_labelled_rows_takes_day_and_night_together(tmp_path):
    assert cured(tmp_path, REGISTERS)["values"] == [2, 4]


@pytest.mark.parametrize(
    ("option", "text", "values"),
    [
        ("--where", "injection", [1, 1]),
        ("--where", "Register=Offtake Day", [4]),
        ("--where", "offtake & night", [2]),
        ("--where", "Register=Offtake + Injection", [3, 5]),
        ("--column", "injection", [1, 1]),
    ],
)
def test_rows_go_by_their_label(tmp_path, option, text, values):
    assert read(tmp_path, REGISTERS, option, text)["values"] == values


def test_an_unknown_label_lists_the_known_ones(tmp_path):
    assert "'Offtake Night'" in refusal(tmp_path, REGISTERS, "--where", "Export")


@pytest.mark.parametrize(
    ("header", "labels"),
    [
        ("OBIS", ["1.8.0", "2.8.0"]),
        ("Meter id", ["71", "72"]),
        ("Kind", ["Active", "Reactive"]),
        ("Meter;Kind", ["a;in", "a;out", "b;in", "b;out"]),
    ],
)
def test_the_cures_lead_to_the_first_series(tmp_path, header, labels):
    row = "\n".join(f"{{start}};{label};{{0}}{n}" for n, label in enumerate(labels))
    assert cured(tmp_path, quarters(f"Zeit;{header};kW", row, [1, 2, 1, 2]))["values"] == [15]


def test_a_blank_series_is_not_filled_from_another(tmp_path):
    content = quarters("Zeit;Kind;kW", "{start};in;\n{start};out;{0}", [1, 2, 1, 2])
    assert "--where" in refusal(tmp_path, content)


def test_the_cure_for_tariff_columns_adds_them_as_energy(tmp_path):
    found = cured(tmp_path, quarters("Zeit;hoch;nieder", "{start};{0};{1}", TARIFFS))
    assert (found["values"], found["gaps"]) == ([2, 1], [])


@pytest.mark.parametrize(
    ("header", "rows", "values"),
    [
        ("a (kW),b (W)", ["1,500", "2,", "3,250"], [1.5, None, 3.25]),
        ("a (kWh),b (kWh)", ["1,", "2,"], [1, 2]),
        ("a stand kWh,b stand kWh", ["900,500", "901,500", "901,502"], [1, 2]),
    ],
)
def test_each_added_column_keeps_its_unit_and_its_gaps(tmp_path, header, rows, values):
    assert read(tmp_path, hourly(header, rows), "--column", "a + b")["values"] == values


@pytest.mark.parametrize(("column", "words"), [("a + b", "one kind"), ("a + a", "itself")])
def test_a_senseless_sum_is_refused(tmp_path, column, words):
    content = hourly("a (kW),b (EUR/MWh)", ["1,2"] * 2)
    assert words in refusal(tmp_path, content, "--column", column)


def test_a_plus_in_a_name_is_no_sum(tmp_path):
    content = hourly("a kW,b kW,a + b kW", ["1,2,7"] * 2)
    assert read(tmp_path, content, "--column", "a + b")["values"] == [7, 7]


@pytest.mark.parametrize("fine_first", [True, False])
def test_tables_side_by_side_keep_their_own_times(tmp_path, fine_first):
    fine = quarters("FROM;TO;kWh", "{start};{end};{0}", [0.5] * 8).splitlines()
    coarse = [fine[0], "14.05.2024 00:00;14.05.2024 04:00;4", *[";;"] * 7]
    tables = (fine, coarse) if fine_first else (coarse, fine)
    content = "".join(";".join(row) + "\n" for row in zip(*tables, strict=True))
    found = cured(tmp_path, content), read(tmp_path, content, "--column", "kWh #2")
    assert [each["values"] for each in found][:: 1 if fine_first else -1] == [[2, 2], [1] * 4]
