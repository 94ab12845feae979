"""The parts of a page, as the JSON that `page.js` draws."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any, Literal, TypeAlias
from zoneinfo import ZoneInfo

import numpy as np

from solver.inputs import Floats

Block: TypeAlias = dict[str, Any]
Card: TypeAlias = tuple[str, str, str]
"""A label, a value and a note."""
Cell: TypeAlias = str | dict[str, str]
Style: TypeAlias = Literal[
    "area", "area_below", "steps", "dashed", "line", "dashed_line", "bars", "points", "shade"
]


def cards(*figures: Card) -> Block:
    return {"kind": "cards", "cards": figures}


def text(words: str) -> Block:
    return {"kind": "text", "text": words}


def table(
    title: str,
    headings: Sequence[str],
    rows: Iterable[Sequence[Cell]],
    *,
    total: Sequence[str] = (),
    text_columns: Sequence[int] = (0,),
) -> Block:
    content = {"headings": headings, "rows": list(rows), "total": total}
    return {"kind": "table", "title": title, "text_columns": list(text_columns), **content}


def site_link(name: str) -> Cell:
    """To the site's own view of the live page."""
    return {"site": name}


def trace(name: str, values: Floats | Sequence[float], style: Style, colour: str = "") -> Block:
    rounded = np.round(np.asarray(values, dtype=float), 4).tolist()
    known = [value if value == value else None for value in rounded]
    return {"name": name, "y": known, "style": style, "colour": colour}


def chart(
    title: str,
    unit: str,
    traces: Iterable[Block],
    x: Sequence[object] | None = None,
    x_title: str = "",
) -> Block:
    """Without `x`, it runs along the time of its page."""
    return {
        "kind": "chart",
        "title": title,
        "unit": unit,
        "traces": list(traces),
        "x": x,
        "x_title": x_title,
    }


def choice(label: str, views: Mapping[str, Sequence[Block]]) -> Block:
    return {"kind": "choice", "label": label, "views": list(views.items())}


def local_times(edges_s: Floats, zone: ZoneInfo) -> list[str]:
    return [f"{datetime.fromtimestamp(edge_s, zone):%Y-%m-%d %H:%M}" for edge_s in edges_s.tolist()]
