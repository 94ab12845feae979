"""Day-ahead prices from Fraunhofer ISE's Energy-Charts."""

from datetime import datetime
from http import HTTPStatus
from typing import TYPE_CHECKING

import numpy as np

from controller.inputs.feeds.day_ahead import DayAhead
from controller.inputs.feeds.errors import FeedError
from controller.inputs.feeds.service import Interval, number
from controller.runtime.feed_keys import EnergyChartsKeys
from controller.runtime.logs import printable

if TYPE_CHECKING:
    from controller.inputs.feeds.web import Web

_ADDRESS = "https://api.energy-charts.info/price"
_OPEN_ZONES = ("AT", "BE", "DE-LU", "DK1", "DK2", "FR", "IT-North", "NL", "NO2", "PL")
_OPEN = "CC BY 4.0, through Energy-Charts.info"
_CLOSED = "private and internal use only, unless the service's answer says otherwise"
_LONGEST_STEP_S = 3600.0


class EnergyCharts(DayAhead):
    def __init__(self, keys: EnergyChartsKeys) -> None:
        self.url, self._zone = keys.url or _ADDRESS, keys.zone
        licence = _OPEN if keys.zone in _OPEN_ZONES else _CLOSED
        super().__init__(f"Energy-Charts {keys.zone}", f"charts {self.url} {keys.zone}", licence)

    async def prices(self, web: "Web", start: datetime, end: datetime) -> list[Interval]:
        """Its dates are local and include the last, so in Europe they cover the UTC days."""
        query = {"bzn": self._zone, "start": f"{start:%Y-%m-%d}", "end": f"{end:%Y-%m-%d}"}
        reply = await web.get(self.url, query)
        if reply.status == HTTPStatus.NOT_FOUND:
            return []
        document = reply.json()
        unit = str(document.get("unit", "No Unit"))
        if unit.replace(" ", "").upper() not in ("EUR/MWH", "NOUNIT"):
            raise FeedError(f"the prices are in {unit:.40}, not EUR / MWh")
        starts_s = np.array([number(each) for each in document["unix_seconds"]])
        prices = [number(each) / 1000 for each in document["price"]]
        steps_s = np.diff(starts_s)
        if len(starts_s) != len(prices) or not (steps_s > 0).all():
            raise FeedError("the answer's times are out of order, or do not match its prices")
        self.licence = printable(str(document.get("license_info") or self.licence))[:500]
        if len(prices) < 2:
            return []
        # The shorter of the steps before and after, so that a time that is left out is a gap.
        around_s = np.pad(np.minimum(steps_s, _LONGEST_STEP_S), 1, "edge")
        ends_s = starts_s + np.minimum(around_s[:-1], around_s[1:])
        return list(zip(starts_s, ends_s, prices, strict=True))
