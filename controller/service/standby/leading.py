"""What a leader does that a lone controller need not."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

from controller.devices.device import Device
from controller.devices.setpoints import Outcome, Refusal, Setpoint
from controller.loop.commander import Link
from controller.loop.controller import Controller
from controller.loop.journal.writing import StoredJournal
from controller.market.ledger.records import MeterTotal
from controller.market.messages import Market
from controller.runtime.clock import Clock
from controller.runtime.errors import ServiceError
from controller.runtime.store.connection import StoreError
from controller.runtime.watchdog import Pulse
from controller.runtime.workers import Workers
from controller.service.standby.election import Election, Tenure
from controller.service.standby.service import LeadershipService

_READINGS_WITHIN_S = 1.0
_STORED_WITHIN_S = 10.0


@dataclass(frozen=True)
class Lead:
    """A tenure, with what the process keeps from one tenure to the next."""

    election: Election
    tenure: Tenure
    workers: Workers

    @property
    def leadership(self) -> LeadershipService:
        return LeadershipService(self.election, self.tenure)

    def renew_with(self, pulse: Pulse) -> Callable[..., None]:
        """From now on the term is renewed only while the function that this returns is called."""
        self.tenure.pulse = pulse
        return lambda *_: self.election.note_progress(self.tenure)

    async def take_over(self, controller: Controller, clock: Clock) -> None:
        """The last leader's leases are running out, so the first dispatch is not left to wait."""
        settings, sites = controller.scenario.controller, controller.sites.values()
        for commander in (site.commander for site in sites):
            commander.link = commander.link and _LeadersLink(commander.link, self)
        linked = [f for site in sites if site.commander.link for f in site.telemetry.feeds.values()]
        with suppress(TimeoutError):
            async with asyncio.timeout(_READINGS_WITHIN_S):
                while not all(feed.newest for feed in linked):
                    await asyncio.sleep(_READINGS_WITHIN_S / 50)
        # A dispatch may wait for the store for a quarter of a lease.
        patience = settings.lease / 4 + 2 * settings.dispatch_every
        controller.after_dispatch.append(self.renew_with(Pulse(patience)))
        with suppress(TimeoutError):  # One that hangs must not keep the process from stepping down.
            async with asyncio.timeout(patience.total_seconds()):
                await controller.dispatch(clock.now())


class Storing:
    """Writes all that waits in a journal, without waiting for good on a store that is gone."""

    def __init__(self, journal: StoredJournal) -> None:
        self._journal = journal
        self._writing: asyncio.Task[StoreError | None] | None = None

    async def all_that_waits(self) -> None:
        """Raises `StoreError`."""
        try:
            async with asyncio.timeout(_STORED_WITHIN_S):
                if self._writing:
                    await asyncio.shield(self._writing)
                self._writing = asyncio.create_task(self._write())
                failure = await asyncio.shield(self._writing)
        except TimeoutError:
            failure = StoreError("the store does not answer")
        if failure:
            raise failure

    async def close(self) -> None:
        try:
            await self.all_that_waits()
        finally:
            if self._writing:
                self._writing.cancel()

    async def _write(self) -> StoreError | None:
        try:
            await self._journal.close()
        except StoreError as error:
            return error
        return None


class LeadersMarket:
    """Reports no total to a market of its own before that total is in the controller's store.

    The next leader would not know of it, and could count some of its energy in another step.
    """

    def __init__(self, market: Market, storing: Storing) -> None:
        self.submit, self.clear = market.submit, market.clear
        self._market, self._storing = market, storing

    async def submit_totals(self, totals: Sequence[MeterTotal]) -> object:
        await self._storing.all_that_waits()
        return await self._market.submit_totals(totals)


@dataclass(frozen=True)
class _LeadersLink:
    """Passes nothing after the tenure, and notices when an endpoint knows of a later one."""

    link: Link
    lead: Lead

    async def command(self, device: Device, setpoint: Setpoint) -> Outcome:
        if why := self.lead.tenure.ended_by:
            raise ServiceError(f"not sent, as {why}")
        outcome = await self.link.command(device, setpoint)
        # An endpoint that knows no epochs shows a later leader by its higher sequence numbers.
        if outcome.refusal in (Refusal.OLD_EPOCH, Refusal.OUT_OF_ORDER):
            self.lead.election.dispute(self.lead.tenure, outcome.epoch)
        return outcome
