"""The checks that move a device: what it does with good, bad and lapsing setpoints."""

import asyncio
from collections.abc import Callable
from contextlib import aclosing, suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import count
from math import isclose, nan
from uuid import uuid4

from controller.devices.device import Device
from controller.devices.setpoints import Control, Outcome, Rating, Refusal, Setpoint, Verdict
from controller.field.checks import Check, CheckFailedError, require
from controller.field.endpoint.client import EndpointClient
from controller.runtime.errors import InputError, ServiceError
from controller.runtime.security.callers import read_certificate
from controller.runtime.security.transport import Transport

_LEASE = timedelta(seconds=20)
_SHORT_LEASE = timedelta(seconds=1)
_SLACK_S = 3.0
_LIVE_SEQUENCE = 2**60 + 1
_LIVE_EPOCH = 2**40


class LeaseTrials:
    """The device is started once, held at a low power, and left in its safe state."""

    def __init__(
        self,
        client: EndpointClient,
        site: str,
        device: Device,
        rating: Rating,
        transport: Transport,
    ) -> None:
        self._client, self._site, self._device, self._rating = client, site, device, rating
        self._id = f"conformance-{uuid4().hex[:8]}"
        self._caller = transport.tls and read_certificate(transport.tls.certificate).holder.name
        self._sequences = count(10)
        self._low_kw = max(rating.min_load_kw, rating.highest_kw / 10) or rating.lowest_kw / 10

    async def run(self) -> list[Check]:
        trials = {
            "takes a lease": self._takes_a_lease,
            "refuses a repeat": self._refuses_a_repeat,
            "refuses an overtaken command": self._refuses_an_overtaken_command,
            "refuses a late command": self._refuses_a_late_command,
            "refuses another controller": self._refuses_another_controller,
            "another site's setpoint": self._tries_another_site,
            "refuses NaN": self._refuses_nan,
            "takes power both ways": self._takes_both_ways,
            "clamps to its rating": self._clamps,
            "goes safe when the lease lapses": self._lapses,
            "takes a release": self._releases,
            "counts in 64 bits": self._counts_in_64_bits,
            "takes any number after a lapse": self._starts_counting_anew,
            "refuses a replaced leader": self._refuses_a_replaced_leader,
        }
        if not self._rating.lowest_kw < 0 < self._rating.highest_kw:
            del trials["takes power both ways"]
        try:
            return [
                await Check.of(f"{self._device}: {name}", run()) for name, run in trials.items()
            ]
        finally:
            with suppress(InputError, ServiceError):
                await self._send(self._setpoint(None))

    async def _takes_a_lease(self) -> str:
        setpoint = await self._taken(self._setpoint(self._low_kw))
        await self._until(lambda c: c.leased and c.setpoint_id == setpoint.id, "show the lease")
        name = f"{self._caller}/{self._id}" if self._caller else self._id
        await self._until(lambda control: control.controller_id == name, f"name {name!r}")
        return f"{self._low_kw:g} kW"

    async def _refuses_a_repeat(self) -> str:
        setpoint = await self._taken(self._setpoint(self._low_kw))
        return await self._refused(setpoint, Refusal.REPEATED)

    async def _refuses_an_overtaken_command(self) -> str:
        older = self._setpoint(self._low_kw)
        await self._taken(self._setpoint(self._low_kw))
        return await self._refused(older, Refusal.OUT_OF_ORDER)

    async def _refuses_a_late_command(self) -> str:
        late = replace(self._setpoint(self._low_kw), issued_at=datetime.now(UTC) - 2 * _LEASE)
        return await self._refused(late, Refusal.LATE)

    async def _refuses_another_controller(self) -> str:
        await self._taken(self._setpoint(self._low_kw))
        rival = replace(self._setpoint(self._low_kw, _SHORT_LEASE), controller_id="rival")
        return await self._refused(rival, Refusal.OTHER_CONTROLLER)

    async def _tries_another_site(self) -> str:
        """An endpoint built on older protos cannot see the name, and is not failed for that."""
        stray = replace(self._setpoint(self._low_kw), site=f"not-{self._site}")
        outcome = await self._send(stray)
        if outcome.verdict != Verdict.REFUSED:
            return "taken, as on older protos; it is safer to check setpoint.site"
        refusal = Refusal.OTHER_SITE
        require(outcome.refusal == refusal, f"it must be refused as {refusal}: {outcome.reason}")
        return outcome.reason

    async def _takes_both_ways(self) -> str:
        outcome = await self._send(self._setpoint(power_kw := self._rating.lowest_kw / 10))
        is_taken = outcome.target_kw is not None and power_kw <= outcome.target_kw <= 0
        require(is_taken, f"told {power_kw:g} kW, its target_kw is {outcome.target_kw}")
        return f"{power_kw:g} kW"

    async def _counts_in_64_bits(self) -> str:
        """At the safe power, as are those that follow, so that no machine starts again."""
        self._sequences = count(_LIVE_SEQUENCE)
        for _ in range(3):
            outcome = await self._send(
                setpoint := self._setpoint(self._rating.safe_kw, 2 * _SHORT_LEASE)
            )
            require(
                outcome.verdict != Verdict.REFUSED,
                f"sequence {setpoint.sequence} was refused; is it in a double? {outcome.reason}",
            )
        return "above 2^53"

    async def _starts_counting_anew(self) -> str:
        await self._until(lambda control: not control.leased, "end the lease")
        self._sequences = count(1)
        await self._taken(self._setpoint(self._rating.safe_kw))
        return "sequence 1"

    async def _refuses_a_replaced_leader(self) -> str:
        """Epochs are kept for each controller, so these do not touch the real one's."""

        def of_epoch(epoch: int, power_kw: float | None, lease: timedelta = _LEASE) -> Setpoint:
            return replace(self._setpoint(power_kw, lease), epoch=epoch)

        safe_kw = self._rating.safe_kw
        await self._taken(of_epoch(_LIVE_EPOCH + 1, safe_kw))
        outcome = await self._send(of_epoch(_LIVE_EPOCH, safe_kw))
        if outcome.verdict != Verdict.REFUSED:
            return "taken, as on older protos; with a standby it is safer to check setpoint.epoch"
        is_told = (outcome.refusal, outcome.epoch) == (Refusal.OLD_EPOCH, _LIVE_EPOCH + 1)
        require(is_told, f"it must be refused as {Refusal.OLD_EPOCH}, with the highest epoch")
        await self._refused(of_epoch(_LIVE_EPOCH, None), Refusal.OLD_EPOCH)
        await self._taken(replace(of_epoch(_LIVE_EPOCH + 2, safe_kw), sequence=1))
        for ending, power_kw in (("a lapse", safe_kw), ("a release", None)):
            await self._taken(of_epoch(_LIVE_EPOCH + 2, power_kw, _SHORT_LEASE))
            await self._until(lambda control: not control.leased, "end the lease")
            outcome = await self._send(of_epoch(_LIVE_EPOCH + 1, safe_kw))
            require(outcome.refusal == Refusal.OLD_EPOCH, f"it forgot the epoch after {ending}")
        return "also after a lapse and a release"

    async def _refuses_nan(self) -> str:
        try:
            outcome = await self._send(self._setpoint(nan, _SHORT_LEASE))
        except InputError:
            return "INVALID_ARGUMENT"
        raise CheckFailedError(f"it must get INVALID_ARGUMENT, but was {outcome.verdict}")

    async def _clamps(self) -> str:
        """Only just past the rating, so that an endpoint that fails this does no harm."""
        highest_kw = self._rating.highest_kw
        outcome = await self._send(self._setpoint(highest_kw + 0.01, _SHORT_LEASE))
        await self._taken(self._setpoint(self._low_kw))
        held = outcome.target_kw is not None and outcome.target_kw <= highest_kw
        require(outcome.verdict == Verdict.CLAMPED and held, f"it was {outcome.verdict}")
        return outcome.reason

    async def _lapses(self) -> str:
        await self._taken(self._setpoint(self._low_kw, _SHORT_LEASE))
        await self._until(lambda control: not control.leased, "end the lease")
        await self._until(self._is_safe, "reach its safe power", self._ramping_s)
        return f"{self._rating.safe_kw:g} kW"

    async def _releases(self) -> str:
        await self._taken(self._setpoint(self._rating.safe_kw))
        await self._taken(self._setpoint(None))
        await self._until(self._is_safe, "end the lease", self._ramping_s)
        return "the lease ended at once"

    @property
    def _ramping_s(self) -> float:
        rate = self._rating.ramp_kw_per_s
        return max(self._rating.highest_kw, -self._rating.safe_kw) / rate if rate else 0.0

    def _is_safe(self, control: Control) -> bool:
        """One that holds the meter goes on doing so, with whatever power that takes."""
        is_there = isclose(control.commanded_kw, self._rating.safe_kw, abs_tol=1e-3)
        return not control.leased and (is_there or self._rating.grid_target)

    def _setpoint(self, power_kw: float | None, lease: timedelta = _LEASE) -> Setpoint:
        now = datetime.now(UTC)
        return Setpoint(
            uuid4().hex, self._id, next(self._sequences), now, lease, power_kw, self._site
        )

    async def _send(self, setpoint: Setpoint) -> Outcome:
        return await self._client.command(self._device, setpoint)

    async def _taken(self, setpoint: Setpoint) -> Setpoint:
        outcome = await self._send(setpoint)
        require(outcome.verdict != Verdict.REFUSED, f"a good command was refused: {outcome.reason}")
        return setpoint

    async def _refused(self, setpoint: Setpoint, refusal: Refusal) -> str:
        outcome = await self._send(setpoint)
        seen = outcome.refusal or outcome.verdict
        require(outcome.refusal == refusal, f"it must be refused as {refusal}, but was {seen}")
        return outcome.reason

    async def _until(self, holds: Callable[[Control], bool], what: str, more_s: float = 0) -> None:
        stream = self._client.readings(self._device, timedelta(milliseconds=200))
        with suppress(TimeoutError):
            async with asyncio.timeout(_SLACK_S + more_s), aclosing(stream):
                async for _, control in stream:
                    if control and holds(control):
                        return
        raise CheckFailedError(f"its readings' control did not {what} in {_SLACK_S + more_s:g} s")
