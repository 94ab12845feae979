"""Day-ahead prices from ENTSO-E's Transparency Platform (document A44)."""

import asyncio
import re
from collections.abc import Iterator
from datetime import datetime
from itertools import islice
from math import isfinite
from typing import TYPE_CHECKING
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from controller.inputs.feeds.day_ahead import DayAhead
from controller.inputs.feeds.errors import FeedError
from controller.inputs.feeds.service import Interval, seconds
from controller.runtime.feed_keys import EntsoeKeys
from controller.runtime.price_zones import PRICE_ZONES

if TYPE_CHECKING:
    from controller.inputs.feeds.web import Reply, Web

_ADDRESS = "https://web-api.tp.entsoe.eu/api"
_LICENCE = "ENTSO-E Transparency Platform, under its terms of use; passing it on may be restricted"
_AUCTION = "classificationSequence_AttributeInstanceComponent.position"
_MOST_POINTS = 100_000


class Entsoe(DayAhead):
    def __init__(self, keys: EntsoeKeys) -> None:
        self.url, self.token_env = keys.url or _ADDRESS, keys.token_env
        self._area = PRICE_ZONES[keys.zone].eic if keys.zone in PRICE_ZONES else keys.zone
        super().__init__(f"ENTSO-E {keys.zone}", f"entsoe {self.url} {self._area}", _LICENCE)

    async def prices(self, web: "Web", start: datetime, end: datetime) -> list[Interval]:
        query = {
            "securityToken": web.token,
            "documentType": "A44",
            "in_Domain": self._area,
            "out_Domain": self._area,
            "contract_MarketAgreement.type": "A01",
            "periodStart": f"{start:%Y%m%d%H00}",
            "periodEnd": f"{end:%Y%m%d%H00}",
        }
        return await asyncio.to_thread(_read, await web.get(self.url, query))


def _read(reply: "Reply") -> list[Interval]:
    try:
        document = fromstring(reply.body, forbid_dtd=True)
    except (ParseError, DefusedXmlException):
        reply.content()
        raise FeedError("the answer is not whole, plain XML") from None
    reason = _text(document, "Reason/text")
    if "No matching data found" in reason:
        return []
    reply.content(reason)
    if not document.tag.endswith("Publication_MarketDocument"):
        raise FeedError(f"the answer is no price document ({reason or document.tag:.200})")
    intervals = list(islice(_day_ahead(document), _MOST_POINTS + 1))
    if len(intervals) > _MOST_POINTS:
        raise FeedError(f"the answer has more than {_MOST_POINTS:,} prices")
    return intervals


def _day_ahead(document: Element) -> Iterator[Interval]:
    """Germany and Austria have a second auction, and some zones have intraday ones."""
    for series in document.iterfind("{*}TimeSeries"):
        contract = _text(series, "contract_MarketAgreement.type")
        if _text(series, _AUCTION) not in ("", "1") or contract not in ("", "A01"):
            continue
        unit = f"{_text(series, 'currency_Unit.name')}/{_text(series, 'price_Measure_Unit.name')}"
        if unit.upper() != "EUR/MWH":
            raise FeedError(f"the prices are in {unit:.40}, not EUR/MWH")
        for period in series.iterfind("{*}Period"):
            yield from _period(period, omits_repeats=_text(series, "curveType") == "A03")


def _period(period: Element, *, omits_repeats: bool) -> Iterator[Interval]:
    start_s, end_s = (seconds(_text(period, f"timeInterval/{end}")) for end in ("start", "end"))
    resolution = re.fullmatch(r"PT([1-9]\d{0,3})([MH])", _text(period, "resolution"))
    if not resolution:
        raise FeedError(f"the answer has a resolution of {_text(period, 'resolution')!r:.40}")
    step_s = int(resolution[1]) * (60 if resolution[2] == "M" else 3600)
    points = sorted(
        (
            start_s + (int(_text(point, "position")) - 1) * step_s,
            float(_text(point, "price.amount")),
        )
        for point in period.iterfind("{*}Point")
    )
    next_starts_s = [*(time_s for time_s, _ in points[1:]), end_s]
    for (time_s, price), next_s in zip(points, next_starts_s, strict=False):
        if not (start_s <= time_s < next_s <= end_s and isfinite(price)):
            raise FeedError("the answer has a point that is doubled, misplaced or no number")
        yield time_s, next_s if omits_repeats else time_s + step_s, price / 1000


def _text(element: Element, path: str) -> str:
    """In any namespace, since that changes with the document's version."""
    return element.findtext("/".join(f"{{*}}{tag}" for tag in path.split("/")), "").strip()
