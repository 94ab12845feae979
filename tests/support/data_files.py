"""Small data files, and what `sorc series` makes of them."""

from tests.support.processes import invoke, invoke_json

ROME = ("--timezone", "Europe/Rome")


def written(folder, content, name="data.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def read(folder, content, *options):
    return invoke_json("sorc", "series", written(folder, content), *options)


def refusal(folder, content, *options):
    path = written(folder, content)
    result = invoke("sorc", "series", path, *options, "--json")
    assert (result.exit_code, result.stdout) == (2, "")
    return result.stderr


def hourly(header, values, first_hour=0):
    """Comma-separated rows from 14 May 2024, in UTC."""
    hours = enumerate(values, first_hour)
    rows = (f"2024-05-{14 + hour // 24}T{hour % 24:02}:00Z,{value}\n" for hour, value in hours)
    return f"time,{header}\n" + "".join(rows)
