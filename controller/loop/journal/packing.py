"""The small, lasting form of a site's records: JSON by columns, compressed as xz.

`shapes` lists each kind, device and set of fields that occurs, and `order` has the shape of each
record. A column holds one field of one kind and device. Numbers are held as the change from the
one before, which is short, wherever that loses nothing.
"""

import json
import lzma
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import accumulate, pairwise
from typing import Any

from controller.loop.journal.records import DECIMALS, Kind, Record

_XZ = [{"id": lzma.FILTER_LZMA2, "dict_size": 2**18, "lc": 4, "pb": 0}]
_LARGEST_SCALED = 1e11


def pack(records: Iterable[Record]) -> bytes:
    shapes: dict[tuple[str, ...], int] = {}
    columns: defaultdict[str, list[Any]] = defaultdict(list)
    order = []
    for kind, device, fields in records:
        order.append(shapes.setdefault((kind, device, *fields), len(shapes)))
        for name, value in fields.items():
            columns[f"{kind}.{device}.{name}"].append(value)
    encoded = {name: _encoded(values) for name, values in columns.items()}
    document = {"shapes": list(shapes), "order": order, "columns": encoded}
    return lzma.compress(json.dumps(document, separators=(",", ":")).encode(), filters=_XZ)


def unpack(packed: bytes) -> Iterator[Record]:
    document = json.loads(lzma.decompress(packed))
    columns = {name: _decoded(column) for name, column in document["columns"].items()}
    for shape in document["order"]:
        kind, device, *names = document["shapes"][shape]
        yield Record(kind, device, {n: next(columns[f"{kind}.{device}.{n}"]) for n in names})


def holds_command(packed: bytes, number: int) -> bool:
    """Much quicker than unpacking."""
    return any(
        number in _decoded(column)
        for name, column in json.loads(lzma.decompress(packed))["columns"].items()
        if name.startswith(Kind.COMMAND) and name.endswith(".number")
    )


def _encoded(values: list[Any]) -> dict[str, Any]:
    if all(type(value) is int for value in values):
        return {"changes": _changes(values)}
    scale = 10**DECIMALS
    if all(type(value) is float and abs(value) < _LARGEST_SCALED for value in values):
        whole = [round(value * scale) for value in values]
        if [each / scale for each in whole] == values:
            return {"changes": _changes(whole), "scale": scale}
    return {"values": values}


def _changes(values: list[int]) -> list[int]:
    return [after - before for before, after in pairwise([0, *values])]


def _decoded(column: dict[str, Any]) -> Iterator[Any]:
    if "values" in column:
        return iter(list(column["values"]))
    whole: Iterator[int] = accumulate(column["changes"])
    return (each / column["scale"] for each in whole) if "scale" in column else whole
