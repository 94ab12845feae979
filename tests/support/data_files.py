"""Small data files, and what `sorc series` makes of them."""

import json
import re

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


def cures(message):
    """The flags for each setting that a message spells out, in its order."""
    found = re.findall(r'= ("(?:[^"\\]|\\.)*"|true|false) \((--[\w-]+)\)', message)
    return [(flag, json.loads(value)) if value[0] == '"' else (flag,) for value, flag in found]


def cured(folder, content, *options):
    """What is read after following the first cure of each refusal. There must be one."""
    for _ in range(3):
        options += cures(refusal(folder, content, *options))[0]
        result = invoke("sorc", "series", written(folder, content), *options, "--json")
        if result.exit_code == 0:
            return json.loads(result.stdout)
    raise AssertionError(f"the cures lead nowhere: {result.stderr}")


def quarters(header, row, values, first=0):
    """Rows from 14 May 2024, in which `row` places {start}, {end} and {0}, {1} of each value."""
    lines = [header]
    for index, value in enumerate(values, first):
        start, end = (f"14.05.2024 {n // 4:02}:{n % 4 * 15:02}" for n in (index, index + 1))
        cells = value if isinstance(value, tuple) else (value,)
        lines.append(row.format(*cells, start=start, end=end))
    return "\n".join(lines) + "\n"
