"""What the services of day-ahead prices share."""

from abc import abstractmethod
from datetime import datetime, time, timedelta
from typing import TYPE_CHECKING, ClassVar
from zoneinfo import ZoneInfo

from controller.inputs.feeds.service import Answer, Interval, Service, stretches, timeline_of

if TYPE_CHECKING:
    from controller.inputs.feeds.web import Web

PRICES = "price"
_DAYS_AT_ONCE = 30
"""One page of Octopus, and under the 100 series that ENTSO-E puts in one reply."""


class DayAhead(Service):
    """Its one column is per kWh. A market day ends at midnight in Brussels, also in Britain."""

    currency: ClassVar[str] = "EUR"
    published_at: ClassVar[time] = time(13)
    """In Brussels, on the day before."""

    def __init__(self, name: str, request: str, licence: str) -> None:
        self.name, self.request, self.licence, self.needed = name, request, licence, {PRICES}

    @abstractmethod
    async def prices(self, web: "Web", start: datetime, end: datetime) -> list[Interval]:
        """Empty if none is published for that time."""

    async def fetch(self, web: "Web", start_s: float, end_s: float, now_s: float) -> Answer:
        intervals: list[Interval] = []
        asked = list(stretches(start_s, end_s, _DAYS_AT_ONCE))
        for start, end in asked:
            intervals += await self.prices(web, start, end)
        span_s = asked[0][0].timestamp(), asked[-1][1].timestamp()
        return Answer({PRICES: timeline_of(intervals, *span_s)}, self.licence)

    def published_until_s(self, now_s: float) -> float:
        now = datetime.fromtimestamp(now_s, ZoneInfo("Europe/Brussels"))
        day = now.date() + timedelta(days=2 if now.time() >= self.published_at else 1)
        return datetime.combine(day, time(), now.tzinfo).timestamp()
