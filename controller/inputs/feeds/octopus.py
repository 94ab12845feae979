"""Unit rates from Octopus Energy, such as Agile's."""

from datetime import datetime, time
from typing import TYPE_CHECKING

from controller.inputs.feeds.day_ahead import DayAhead
from controller.inputs.feeds.errors import FeedError
from controller.inputs.feeds.service import Interval, number, seconds
from controller.runtime.clock import iso
from controller.runtime.feed_keys import OctopusKeys

if TYPE_CHECKING:
    from controller.inputs.feeds.web import Web

_ADDRESS = (
    "https://api.octopus.energy/v1/products/{0}/electricity-tariffs/E-1R-{0}-{1}"
    "/standard-unit-rates/"
)
_LICENCE = "Octopus Energy's public tariff data, under its terms of use"
_MOST_PAGES = 20


class Octopus(DayAhead):
    currency, published_at = "GBP", time(17)

    def __init__(self, keys: OctopusKeys) -> None:
        self.url = keys.url or _ADDRESS.format(keys.product, keys.zone)
        self._rate = "value_inc_vat" if keys.vat else "value_exc_vat"
        name = f"Octopus {keys.product} {keys.zone or ''}".strip()
        super().__init__(name, f"octopus {self.url} {self._rate}", _LICENCE)

    async def prices(self, web: "Web", start: datetime, end: datetime) -> list[Interval]:
        from controller.inputs.feeds.web import same_host

        start_s, end_s = start.timestamp(), end.timestamp()
        query = {"period_from": iso(start), "period_to": iso(end), "page_size": "1500"}
        url, intervals = self.url, list[Interval]()
        for _ in range(_MOST_PAGES):
            page = (await web.get(url, query)).json()
            intervals += [
                (
                    seconds(row["valid_from"]),
                    seconds(row["valid_to"]) if row["valid_to"] else end_s,
                    number(row[self._rate]) / 100,
                )
                for row in page["results"]
                if row.get("payment_method") != "NON_DIRECT_DEBIT"
            ]
            if not page.get("next") or any(first_s <= start_s for first_s, _, _ in intervals):
                return intervals  # The newest come first.
            url, query = same_host(url, page["next"]), {}
        raise FeedError(f"the answer goes on for more than {_MOST_PAGES} pages")
