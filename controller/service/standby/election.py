"""Decides when this process leads.

A thread of its own talks to the store, so that neither a silent database holds up dispatch, nor a
busy event loop costs the leader its term.
"""

import asyncio
import logging
import socket
import threading
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, closing, suppress
from dataclasses import dataclass, replace
from datetime import timedelta
from time import monotonic

from controller.runtime.addresses import split_address
from controller.runtime.errors import InputError
from controller.runtime.store.connection import StoreError
from controller.runtime.store.leadership import Candidate, Standing
from controller.runtime.store.places import Remote
from controller.runtime.tasks import in_background
from controller.runtime.watchdog import Pulse

_log = logging.getLogger(__name__)

_TERM_S = 1.0, 10.0
_LOOKS_IN_A_TERM = 10
_OPENS_WITHIN = timedelta(minutes=1)
_REPLACED = "the store has a newer leader"


@dataclass(eq=False)
class Tenure:
    """One process's time as the leader."""

    epoch: int
    guard: Callable[..., None]
    """For `open_database`."""
    pulse: Pulse
    """Its term is renewed only while this beats."""
    renewed_s: float
    at_work: bool = False
    ended_by: str = ""
    makes_way: bool = False
    """Whether the next tenure is left to the others."""
    is_disputed: bool = False
    """An endpoint has obeyed a newer leader, and the store has not said since who is right."""
    outranked_by: int = 0
    is_wound_up: bool = False


class Election:
    """Make it inside the event loop."""

    def __init__(
        self,
        place: Remote,
        listen: str,
        lease: timedelta,
        certificate: str = "",
        *,
        needs_the_store: bool = False,
    ) -> None:
        """A leader that `needs_the_store` steps down without it. Any other goes on."""
        self.term_s = min(max(lease.total_seconds() / 6, _TERM_S[0]), _TERM_S[1])
        self.tenure: Tenure | None = None
        self.standing = Standing()
        self.problem = ""
        """Why the store could not be asked, the last time."""
        self.is_ready = False
        """Whether to offer itself as a standby."""
        self.is_withdrawn = False
        self._candidate = Candidate(place, _reachable(listen), certificate, self.term_s)
        self._needs_the_store = needs_the_store
        self._above, self._no_claim_until_s = 0, 0.0
        self._loop, self._news = asyncio.get_running_loop(), asyncio.Event()
        self._hurry, self._closing = threading.Event(), False

    def listens_on(self, address: str) -> None:
        self._candidate.address = _reachable(address)

    @asynccontextmanager
    async def held(self) -> AsyncIterator[None]:
        """If nobody leads, `tenure` is set on entering. On leaving, the store is told at once."""
        with closing(self._candidate):
            await asyncio.to_thread(self._enter)
            taking_part = asyncio.ensure_future(asyncio.to_thread(self._take_part))

            async def watch() -> None:
                await asyncio.shield(taking_part)

            try:
                async with in_background(watch()):
                    yield
            finally:
                self._closing = True
                self._hurry.set()
                await asyncio.wait([taking_part])

    async def until(self, holds: Callable[[], object]) -> None:
        """For a change of tenure, or the withdrawal. One may wait at a time."""
        while not (holds() or self.is_withdrawn):
            await self._news.wait()
            self._news.clear()

    def withdraw(self) -> None:
        self.is_withdrawn = True
        self._news.set()

    def end(self, tenure: Tenure, why: str, *, make_way: bool = False) -> None:
        """From any thread. No setpoint is sent after this."""
        if not tenure.ended_by:
            tenure.ended_by, tenure.makes_way = why, make_way
            self._loop.call_soon_threadsafe(self._news.set)

    def raise_epoch(self, above: int) -> None:
        """For the next tenure."""
        self._above = max(self._above, above)

    def dispute(self, tenure: Tenure, epoch: int) -> None:
        """An endpoint has obeyed a newer leader, of that epoch or, with 0, of an unknown one.

        If the store still names this one, then it is the store that is behind.
        """
        if not 0 < epoch <= tenure.outranked_by:
            tenure.outranked_by, tenure.is_disputed = max(tenure.outranked_by, epoch), True
            self._hurry.set()

    def note_progress(self, tenure: Tenure) -> None:
        tenure.pulse.beat()
        if not tenure.at_work:
            tenure.at_work = True
            self._hurry.set()

    def wind_up(self, tenure: Tenure) -> None:
        """Call this once nothing more will be written or sent."""
        tenure.is_wound_up = True
        self._hurry.set()

    def _enter(self) -> None:
        self._candidate.enter()
        standing, own = self._candidate.look(), self._candidate.certificate
        if standing.leader and standing.certificate != own:
            names = (repr(name) if name else "none" for name in (standing.certificate, own))
            raise InputError(
                "--tls: the leader's certificate is {}, and this one's is {}, so endpoints would "
                "take it for another controller; give both hosts the same folder".format(*names)
            )
        self._wait_for_a_tenure()

    def _take_part(self) -> None:
        while not self._closing:
            began_s = monotonic()
            self._hurry.clear()
            try:
                self._go_round()
            except StoreError as error:
                self._note_failure(str(error))
            else:
                if self.problem:
                    _log.info("the store answers again")
                self.problem = ""
            if not self._closing:
                self._hurry.wait(began_s + self.term_s / _LOOKS_IN_A_TERM - monotonic())
        with suppress(StoreError):  # Both also expire by themselves.
            self._candidate.resign(self._above)
            self._candidate.leave()

    def _go_round(self) -> None:
        if (tenure := self.tenure) and tenure.is_wound_up:
            self._no_claim_until_s = monotonic() + self.term_s * tenure.makes_way
            self.tenure = tenure = None
            self._candidate.resign(self._above)
        if tenure:
            self._keep(tenure)
        else:
            self._wait_for_a_tenure()

    def _keep(self, tenure: Tenure) -> None:
        began_s, was_disputed = monotonic(), tenure.is_disputed
        if tenure.pulse.is_alive:
            self._candidate.renew(tenure.epoch, at_work=tenure.at_work)
        self.standing = standing = self._candidate.look()
        if not (standing.is_ours and standing.epoch == tenure.epoch):
            self.end(tenure, _REPLACED)
            return
        tenure.renewed_s = began_s
        if was_disputed:
            tenure.is_disputed = False

    def _wait_for_a_tenure(self) -> None:
        if self.problem:  # The leader may have been cut off too, and has the first chance.
            self._no_claim_until_s = monotonic() + self.term_s / 2
        if self.is_ready:
            self._candidate.stand_by()
        self.standing = standing = self._candidate.look()
        if standing.epoch > self._above:  # Whoever it was making way for has had the chance.
            self._above, self._no_claim_until_s = standing.epoch, 0.0
        if (
            standing.leader
            or self.is_withdrawn
            or (began_s := monotonic()) < self._no_claim_until_s
        ):
            return
        if epoch := self._candidate.claim(self._above):
            self.raise_epoch(epoch)
            guard = self._candidate.guard(epoch, lambda: self.end(tenure, _REPLACED))
            self.tenure = tenure = Tenure(epoch, guard, Pulse(_OPENS_WITHIN), began_s)
            self._loop.call_soon_threadsafe(self._news.set)
            self._keep(tenure)

    def _note_failure(self, problem: str) -> None:
        if not self.problem:
            _log.warning("%s", problem)
        self.problem, self.standing = problem, replace(self.standing, leader="", standbys=())
        if (tenure := self.tenure) is None:
            return
        if tenure.is_disputed:
            self.end(tenure, "an endpoint has obeyed a newer leader")
        elif self._needs_the_store and monotonic() > tenure.renewed_s + self.term_s:
            self.end(tenure, "the store is out of reach")


def _reachable(listen: str) -> str:
    """An address that others can call."""
    host, port = split_address(listen)
    return f"{socket.gethostname()}:{port}" if host in ("0.0.0.0", "::") else listen
