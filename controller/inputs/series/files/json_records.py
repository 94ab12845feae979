"""The timed records in a JSON document, as the cells that a CSV file would hold."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from controller.inputs.series.files import words
from controller.inputs.series.files.sheet import (
    Sheet,
    cell_text,
    check_size,
    only_sheet,
    sheet_named,
)
from controller.inputs.series.files.stamps import is_dated, parse_serial
from controller.runtime.errors import InputError

_OPENING = re.compile(r'\s*(?:\{\s*["}]|\[\s*[\[{\]])')
_SHORT_TIMES = {"t", "ts", "dt", "x"}

_Record = dict[str, str]


def is_json(text: str) -> bool:
    return bool(_OPENING.match(text))


def read_json(text: str, name: str | None) -> Sheet:
    """Records at one path are one sheet, and `name` is that path, such as "data.hourly"."""
    check_size(text.count("{"), text.count(","))
    found: defaultdict[str, list[_Record]] = defaultdict(list)
    try:
        document = _parsed(text)
        for path, record in _records(document, "", {}):
            found[path].append(record)
        facts = _scalars(document) if isinstance(document, dict) else {}
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}: is not JSON ({error.msg}); download it again"
        ) from None
    except (RecursionError, ValueError):
        raise InputError("is JSON that is nested too deeply or has an endless number") from None
    if not found:
        raise InputError(
            'is JSON without times; it needs records like {"time": "2024-07-15T06:00Z", "kW": 1}, '
            "or a list of times beside a list of values"
        )
    if name is not None:
        path = list(found)[sheet_named(name, list(found))]
        return _sheet(path, found[path], facts)
    if _continue_each_other(list(found.values())):
        return _sheet("", [record for each in found.values() for record in each], facts)
    return only_sheet([_sheet(path, records, facts) for path, records in found.items()])


def _parsed(text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
    return json.loads(
        "[" + re.sub(r"(?<=[}\]])(?=[ \t]*\n\s*[{\[])", ",", text) + "]"
    )  # One a line.


def _records(node: Any, path: str, labels: _Record) -> Iterator[tuple[str, _Record]]:
    """`labels` are the plain fields of the list items that the node lies within."""
    if isinstance(node, list):
        for item in node:
            if isinstance(item, dict):
                own = _scalars(item)
                own |= {key: cell for key, cell in labels.items() if key not in own}
                inner = list(_records(item, path, own))
                yield from inner or ([(path, own)] if _time_in(own) else [])
            elif _is_column(item):
                record = {f"value {n}" if n else "time": cell_text(v) for n, v in enumerate(item)}
                yield from [(path, record | labels)] if _time_in(record) else []
            else:
                yield from _records(item, path, labels)
    elif isinstance(node, dict):
        if node and all(_time_in({"time": key}) for key in node):
            yield from _by_time(node, path, labels)
            return
        yield from ((path, record | labels) for record in _side_by_side(node))
        for key, child in node.items():
            if isinstance(child, dict | list):
                yield from _records(child, f"{path}.{key}".lstrip("."), labels)


def _by_time(node: dict[str, Any], path: str, labels: _Record) -> Iterator[tuple[str, _Record]]:
    """An object whose keys are times."""
    name = path.rpartition(".")[2] or "value"
    for time, value in node.items():
        fields = value if isinstance(value, dict) else {name: value}
        yield from _records([{"time": time, **fields}], path, labels)


def _side_by_side(node: dict[str, Any]) -> Iterator[_Record]:
    """A list of times beside lists of values."""
    columns = {_name(key): each for key, each in node.items() if _is_column(each)}
    times = next((v for key, v in columns.items() if _time_in({key: cell_text(v[0])})), None)
    if times is None:
        return
    whole = {key: each for key, each in columns.items() if len(each) == len(times)}
    if len(whole) == 1 < len(columns):
        raise InputError(f"has {len(times)} times, but no list of as many values; export it again")
    for values in zip(*whole.values(), strict=True):
        yield dict(zip(whole, map(cell_text, values), strict=True))


def _is_column(node: Any) -> bool:
    return isinstance(node, list) and bool(node) and not isinstance(node[0], dict | list)


def _scalars(node: dict[str, Any], prefix: str = "") -> _Record:
    found: _Record = {}
    for key, value in node.items():
        if isinstance(value, dict):
            found |= _scalars(value, f"{prefix}{key}.")
        elif not isinstance(value, list):
            found[_name(prefix + key)] = cell_text(value)
    return found


def _name(key: str) -> str:
    return f"time {key}" if key in _SHORT_TIMES else key


def _time_in(record: _Record) -> str | None:
    for key, cell in record.items():
        named = (kind.within(key) for kind in (words.TIME, words.START, words.END))
        if is_dated(cell) or (parse_serial(cell) and any(named)):
            return cell
    return None


def _continue_each_other(lists: list[list[_Record]]) -> bool:
    """As the prices of "today" and "tomorrow" do: the same fields, and no time in common."""
    if len(lists) < 2 or any(each[0].keys() != lists[0][0].keys() for each in lists):
        return False
    times = [set(map(_time_in, each)) for each in lists]
    return len(set().union(*times)) == sum(map(len, times))


def _sheet(path: str, records: list[_Record], facts: _Record) -> Sheet:
    keys = list(dict.fromkeys(key for record in records for key in record))
    check_size(len(records), len(records) * len(keys), len(keys))
    units = (facts.get(f"{path}_units.{key}") or facts.get(f"units.{key}") for key in keys)
    header = [f"{key} ({unit})" if unit else key for key, unit in zip(keys, units, strict=True)]
    rows = [header, *([record.get(key, "") for key in keys] for record in records)]
    near = {
        key.rpartition(".")[2]: cell
        for key, cell in facts.items()
        if key.rpartition(".")[0] in (path, path.rpartition(".")[0], "", "meta")
    }
    return Sheet(rows, list(range(len(rows))), name=path, facts=near)
