"""Time as the controller and the endpoints see it, so that simulations can supply their own."""

import asyncio
import time
from datetime import UTC, datetime, timedelta

CLOCK_SKEW = timedelta(seconds=5)
"""How far the clocks of two machines may be apart."""

_A_JUMP_S = 1.0


class Clock:
    """The machine's clock."""

    def now(self) -> datetime:
        """The time of day in UTC, which may jump when it is set."""
        return datetime.now(UTC)

    def monotonic(self) -> float:
        """Seconds on a clock that never jumps. Leases run on this one."""
        return time.monotonic()

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)


class Jumps:
    """Notices when the time of day is set, by holding it against the monotonic clock."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._offset_s = self._look()

    def since_last_look(self) -> timedelta | None:
        jump_s = self._look() - self._offset_s
        self._offset_s += jump_s
        return timedelta(seconds=jump_s) if abs(jump_s) >= _A_JUMP_S else None

    def _look(self) -> float:
        return self._clock.now().timestamp() - self._clock.monotonic()


def iso(moment: datetime | float) -> str:
    """A time, or seconds since 1970, as ISO 8601 in UTC."""
    if not isinstance(moment, datetime):
        moment = datetime.fromtimestamp(moment, UTC)
    return moment.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
