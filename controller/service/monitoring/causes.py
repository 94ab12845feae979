"""The live page's alarms, with one row for each cause however many devices and sites it reaches."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

from controller.analysis.report import blocks
from controller.analysis.report.blocks import Block
from controller.loop.status import Alarm, AlarmKind, SiteStatus

_MOST_CAUSES = 50
_MOST_DETAILS, _MOST_DETAILS_OF_ONE = 600, 200
_MOST_NAMED = 3
_FIRST = (AlarmKind.GRID_LIMIT, AlarmKind.TRIPPED, AlarmKind.OTHER_CONTROLLER)
"""A plant may be at risk."""
_LAST = (AlarmKind.PRICES,)
"""The plant runs as usual."""
_FIGURE = re.compile(r"(?<!\S)\S*\d\S*")
"""A value, a time or an address, in which the alarms of one cause differ."""


class _Raised(NamedTuple):
    site: str
    """Empty for the controller's own."""
    alarm: Alarm
    device: str
    problem: str
    """The detail, without the device's name."""


def alarms_by_cause(own: Sequence[Alarm], sites: Iterable[SiteStatus] = ()) -> list[Block]:
    """`own` are the controller's. They come first, and the order never depends on a count."""
    causes = defaultdict[str, list[_Raised]](list)
    for alarm in own:
        causes[f"controller {alarm.kind}"].append(_Raised("", alarm, "", alarm.detail))
    for site in (site for site in sites if site.alarms):
        devices = {each.device for each in site.devices}
        for alarm in site.alarms:
            subject, _, problem = alarm.detail.partition(": ")
            if (device := subject.removesuffix(" setpoint")) not in devices:
                device, problem = "", alarm.detail
            causes[_cause_of(problem)].append(_Raised(site.site, alarm, device, problem))
    if not causes:
        return []
    shown = sorted(causes, key=lambda cause: (*_urgency(causes[cause]), cause))[:_MOST_CAUSES]
    most = min(_MOST_DETAILS // len(shown), _MOST_DETAILS_OF_ONE)
    rows = [_row(cause, causes[cause], most) for cause in shown]
    note = _cut(len(shown), len(causes), "causes")
    return [{"kind": "alarms", "title": "Alarms", "causes": rows, "note": note}]


@lru_cache(maxsize=4096)
def _cause_of(problem: str) -> str:
    return _FIGURE.sub("…", problem)


def _urgency(raised: Sequence[_Raised]) -> tuple[bool, bool, bool]:
    kinds = {each.alarm.kind for each in raised}
    return bool(raised[0].site), kinds.isdisjoint(_FIRST), kinds.issubset(_LAST)


def _row(cause: str, raised: Sequence[_Raised], most: int) -> Block:
    by_site = defaultdict[str, list[str]](list)
    for each in raised:
        by_site[each.site].append(each.alarm.detail)
    devices = list(dict.fromkeys(each.device for each in raised if each.device))
    count = f"{len(raised):,} alarm{'s' * (len(raised) > 1)}"
    about = (
        _named(list(by_site), "sites") or "The controller",
        _named(devices, "devices") if len(by_site) == 1 else "",
        f"{count}: {', '.join(sorted({each.alarm.kind for each in raised}))}",
    )
    details = list(by_site.items())[:most]
    return {
        "key": cause,
        "text": _in_common(dict.fromkeys(each.problem for each in raised)),
        "about": " · ".join(filter(None, about)),
        "details": [(blocks.site_link(site) if site else "", said) for site, said in details],
        "note": _cut(len(details), len(by_site), "sites"),
    }


def _in_common(problems: Iterable[str]) -> str:
    """With dots for the words that differ."""
    words = zip(*(problem.split() for problem in problems), strict=False)
    return " ".join(each[0] if len(set(each)) == 1 else "…" for each in words)


def _named(names: Sequence[str], many: str) -> str:
    return ", ".join(names) if len(names) <= _MOST_NAMED else f"{len(names):,} {many}"


def _cut(shown: int, found: int, what: str) -> str:
    cut = f"The first {shown} of {found:,} {what}. Search for a site to see others."
    return cut * (shown < found)
