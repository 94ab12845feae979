"""Metered energy on its way to the ledger. It waits, also across a restart, until it is there."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from controller.loop.forecast.forecasts import Forecasts
from controller.loop.recorder import Recorder
from controller.loop.telemetry.step_meter import Interval
from controller.market.ledger.records import MeterTotal
from controller.market.messages import Market
from controller.runtime.clock import iso
from controller.runtime.errors import InputError
from solver.inputs import Commodity

_TOTALS_A_CALL = 5000
_OVERDUE_AFTER = timedelta(minutes=15)
_TRY_AGAIN_AFTER = timedelta(seconds=30)
_NEVER = datetime.min.replace(tzinfo=UTC)
_MOST_REFUSALS = 20
"""In one report. Each takes a few calls to single out."""


def total_of(site: str, commodity: Commodity, interval: Interval) -> MeterTotal:
    start, end = (datetime.fromtimestamp(time_s, UTC) for time_s in interval[:2])
    energies = interval.import_kwh, interval.export_kwh
    return MeterTotal(
        site, commodity, start, end, *energies, None, interval.estimated, interval.lap
    )


class Billing:
    def __init__(
        self, market: Market, journal: Recorder, site_forecasts: Mapping[str, Forecasts]
    ) -> None:
        self.metered_before: set[str] = set()
        """The sites whose metering was taken up from the store."""
        self._market, self._journal, self._site_forecasts = market, journal, site_forecasts
        self._unpriced = defaultdict[str, dict[Hashable, MeterTotal]](dict)
        self._prices_tried: dict[str, int] = {}
        self._ready: dict[Hashable, MeterTotal] = {}
        self._refused: dict[Hashable, tuple[datetime, str]] = {}

    def queue(self, total: MeterTotal) -> None:
        self._journal.note_total(self.wait_with(total), sent=False)

    def wait_with(self, total: MeterTotal) -> MeterTotal:
        """Returns it with its price, if that is known. The market prices a former member's."""
        forecasts = self._site_forecasts.get(total.site)
        if total.tariff is None and total.end and forecasts and forecasts.trades(total.commodity):
            span_s = total.start.timestamp(), total.end.timestamp()
            total = replace(total, tariff=forecasts.tariff(total.commodity, *span_s))
            if total.tariff is None:
                self._unpriced[total.site][_key(total)] = total
                return total
        self._ready[_key(total)] = total
        return total

    async def report(self, now: datetime) -> None:
        """Raises `ServiceError` if the market is out of reach."""
        for site in list(self._unpriced):
            if self._prices_tried.get(site) != (
                version := self._site_forecasts[site].prices_version
            ):
                self._prices_tried[site] = version
                for total in self._unpriced.pop(site).values():
                    self.queue(total)
        resting = {k for k, (at, _) in self._refused.items() if abs(now - at) < _TRY_AGAIN_AFTER}
        due = [total for key, total in self._ready.items() if key not in resting]
        due.sort(key=lambda total: self._refused.get(_key(total), (_NEVER,))[0])
        refusals = 0
        batches = [due[at : at + _TOTALS_A_CALL] for at in range(0, len(due), _TOTALS_A_CALL)]
        while batches and refusals < _MOST_REFUSALS:
            if refusal := await self._send(batch := batches.pop(0)):
                if len(batch) > 1:  # One total that the market refuses must not hold up the rest.
                    batches[:0] = batch[: len(batch) // 2], batch[len(batch) // 2 :]
                else:
                    self._refused[_key(batch[0])], refusals = (now, refusal), refusals + 1

    def unbilled_kwh(self) -> dict[str, float]:
        """Import and export of each site that has any waiting."""
        kwh = defaultdict[str, float](float)
        for total in self._waiting():
            kwh[total.site] += total.import_kwh + total.export_kwh
        return kwh

    def overdue(self, now: datetime) -> str | None:
        """What has waited for too long, and why."""
        late = [t for t in self._waiting() if abs(now - (t.end or t.start)) > _OVERDUE_AFTER]
        if not late:
            return None
        first = min(late, key=lambda total: total.start)
        why = "has no price yet; publish or push it"
        if _key(first) in self._ready:
            refusal = self._refused.get(_key(first))
            why = f"is refused: {refusal[1]}" if refusal else "waits for the market"
        kwh = sum(total.import_kwh + total.export_kwh for total in late)
        return f"{kwh:,.1f} kWh are not billed. {first.site!r} from {iso(first.start)} {why}"

    async def _send(self, totals: Sequence[MeterTotal]) -> str | None:
        """Why they were refused, if they were."""
        try:
            await self._market.submit_totals(totals)
        except InputError as error:
            return str(error)
        for total in totals:
            del self._ready[_key(total)]
            self._refused.pop(_key(total), None)
            self._journal.note_total(total, sent=True)
        return None

    def _waiting(self) -> list[MeterTotal]:
        unpriced = (total for own in self._unpriced.values() for total in own.values())
        return [*self._ready.values(), *unpriced]


def _key(total: MeterTotal) -> Hashable:
    return total.site, total.commodity, total.start, total.lap
