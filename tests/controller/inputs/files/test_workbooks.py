import io
import zipfile
from datetime import date, datetime, time, timedelta

import openpyxl
from pytest import approx

from tests.support.data_files import ROME, read, refusal

MIDNIGHT = datetime.fromisoformat("2024-05-14")


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


def meter(*values):
    rows = ([MIDNIGHT + timedelta(hours=hour), value] for hour, value in enumerate(values))
    return [["My meter"], [], ["Time", "kWh"], *rows]


def test_the_sheet_with_dates_is_read(tmp_path):
    found = read(tmp_path, workbook(Notes=[["By the portal"]] * 9, Data=meter(1.234, None, 987)))
    assert (found["time"][0], found["values"]) == ("2024-05-14T00:00:00Z", [1.234, None, 987])


def test_one_of_several_sheets_must_be_named(tmp_path):
    content = workbook(Import=meter(1, 2, 3), Export=meter(4, 5, 6))
    assert "--sheet" in refusal(tmp_path, content)
    assert read(tmp_path, content, "--sheet", "export")["values"] == [4, 5, 6]


def test_dates_and_times_may_have_a_column_each(tmp_path):
    rows = [["Day", "Time", "kW"], *([date(2024, 5, 14), time(hour), hour] for hour in range(3))]
    assert read(tmp_path, workbook(Data=rows))["values"] == [0, 1, 2]


def test_an_exchange_numbers_its_hours_and_prices_a_mwh(tmp_path):
    header = ["  Data/Date\n(YYYYMMDD)", "Ora\n/Hour", "PUN", "SUD"]
    content = workbook(Prezzi=[header, *([20251026, n, 0, 60 + n] for n in range(1, 26))])
    found = read(tmp_path, content, "--column", "sud", *ROME)
    assert (found["time"][0], found["unit"]) == ("2025-10-25T22:00:00Z", "per kWh")
    assert found["values"] == approx([(60 + n) / 1000 for n in range(1, 26)])
    assert "--timezone" in refusal(tmp_path, content, "--column", "sud")


def test_a_workbook_that_unpacks_to_too_much_is_refused_unread(tmp_path):
    content = io.BytesIO(workbook(Data=meter(1, 2, 3)))
    with zipfile.ZipFile(content, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet9.xml", bytes(20 << 20))
    assert "over the limit" in refusal(tmp_path, content.getvalue())


def test_a_damaged_workbook_is_refused(tmp_path):
    assert "not an xlsx workbook" in refusal(tmp_path, workbook(Data=meter(1, 2, 3))[:900])
