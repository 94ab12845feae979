"""A member's electricity as bars, in SVG that prints without any script."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from math import ceil, floor, log10
from typing import NamedTuple
from zoneinfo import ZoneInfo

from controller.analysis.report.member_summary import Flow
from controller.market.ledger.records import StatementLine
from solver.inputs import Commodity

_LEFT, _WIDTH, _TOP, _HEIGHT = 48, 640, 10, 150
_MOST_LABELS = 12
_PARTS = {
    "taken": "Used, from members",
    "drawn": "Used, from elsewhere",
    "given": "Fed in, for members",
    "fed": "Fed in, left over",
}


class _Unit(NamedTuple):
    name: str
    longest: timedelta
    """Of the periods that it suits."""
    key: str
    label: str


_UNITS = (
    _Unit("hour", timedelta(hours=49), "%F %H %z", "%H:00"),
    _Unit("day", timedelta(days=63), "%F", "%-d %b"),
    _Unit("month", timedelta.max, "%Y-%m", "%b %Y"),
)


def chart(lines: Sequence[StatementLine], zone: ZoneInfo) -> str:
    """Import stands above the line and export below it. Empty if nothing flowed."""
    lines = [line for line in lines if line.commodity == Commodity.POWER]
    if not any(line.import_kwh or line.export_kwh for line in lines):
        return ""
    first, last = lines[0].start, lines[-1].start
    unit = next(each for each in _UNITS if last - first <= each.longest)
    # From the clock and not from the lines, so that a gap shows as one.
    hours = (first + timedelta(hours=n) for n in range((last - first) // timedelta(hours=1) + 1))
    times: list[datetime] = [time.astimezone(zone) for time in (*hours, last)]
    labels = {f"{time:{unit.key}}": f"{time:{unit.label}}" for time in times}
    flows = {key: Flow() for key in labels}
    for line in lines:
        flows[f"{line.start.astimezone(zone):{unit.key}}"].add(line)
    bars = [_parts(flow) for flow in flows.values()]
    legend = "".join(
        f'<span><svg viewBox="0 0 1 1"><rect class="{part}" width="1" height="1"/></svg>'
        f"{name}</span>"
        for part, name in _PARTS.items()
        if any(bar[part] > 1e-6 for bar in bars)
    )
    title = f"Your electricity, in kWh each {unit.name}"
    return (
        f'<h2>{title}</h2><svg class="chart" role="img" aria-label="{title}" '
        f'viewBox="0 0 {_LEFT + _WIDTH + 16} {_TOP + _HEIGHT + 24}">'
        f'{"".join(_shapes(bars, list(labels.values())))}</svg><p class="legend">{legend}</p>'
    )


def _parts(flow: Flow) -> dict[str, float]:
    unshared = max(flow.import_kwh - flow.taken_kwh, 0), max(flow.export_kwh - flow.given_kwh, 0)
    return dict(
        zip(_PARTS, (flow.taken_kwh, unshared[0], flow.given_kwh, unshared[1]), strict=True)
    )


def _shapes(bars: Sequence[dict[str, float]], labels: Sequence[str]) -> Iterator[str]:
    most_in = max(bar["taken"] + bar["drawn"] for bar in bars)
    most_out = max(bar["given"] + bar["fed"] for bar in bars)
    tick_kwh = _round_above((most_in + most_out) / 5)
    above, below = ceil(most_in / tick_kwh), ceil(most_out / tick_kwh)
    per_kwh, width = _HEIGHT / ((above + below) * tick_kwh), _WIDTH / len(bars)
    zero = _TOP + above * tick_kwh * per_kwh
    for tick in range(-below, above + 1):
        y = zero - tick * tick_kwh * per_kwh
        yield f'<path class="{"rule" if tick else "axis"}" d="M{_LEFT} {y:.1f}h{_WIDTH}"/>'
        yield _text(f"{abs(tick) * tick_kwh:,.9g}", _LEFT - 6, y + 4, "end")
    for index, (bar, label) in enumerate(zip(bars, labels, strict=True)):
        middle, thick = _LEFT + (index + 0.5) * width, min(0.8 * width, 60)
        tops = bar["taken"], bar["taken"] + bar["drawn"], 0, -bar["given"]
        for (part, kwh), top_kwh in zip(bar.items(), tops, strict=True):
            yield (
                f'<rect class="{part}" x="{middle - thick / 2:.1f}" width="{thick:.1f}" '
                f'y="{zero - top_kwh * per_kwh:.1f}" height="{kwh * per_kwh:.1f}"/>'
            )
        count, beyond = divmod(index, ceil(len(bars) / _MOST_LABELS))
        if not beyond:
            text = _text(label, middle, _TOP + _HEIGHT + 18, "middle")
            yield f'<g class="minor">{text}</g>' if count % 3 and len(bars) > 4 else text


def _text(words: str, x: float, y: float, anchor: str) -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{words}</text>'


def _round_above(value: float) -> float:
    """The next of 1, 2, 5, 10, 20 and so on."""
    power = 10.0 ** floor(log10(value))
    return next(each * power for each in (1, 2, 5, 10, 20) if each * power >= value)
