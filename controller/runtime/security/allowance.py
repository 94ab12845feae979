"""Limits on how much one caller may ask of a server."""

import time
from collections import Counter, OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager

from controller.runtime.errors import ServiceError

CALLS_PER_S = 500
BURST = 2000
OPEN_CALLS = 200
_CALLERS_REMEMBERED = 4096


class TooManyCallsError(ServiceError):
    """The caller is past its allowance."""


class Allowance:
    def __init__(self) -> None:
        self._credit: OrderedDict[str, tuple[float, float]] = OrderedDict()
        self._open: Counter[str] = Counter()

    @contextmanager
    def spent_by(self, caller: str) -> Iterator[None]:
        """Counts one call for as long as it is open."""
        now_s = time.monotonic()
        credit, then_s = self._credit.pop(caller, (BURST, now_s))
        credit = min(credit + (now_s - then_s) * CALLS_PER_S, BURST)
        self._credit[caller] = (credit - 1 if credit >= 1 else credit), now_s
        if len(self._credit) > _CALLERS_REMEMBERED:
            self._credit.popitem(last=False)
        if credit < 1:
            raise TooManyCallsError(f"over {CALLS_PER_S} calls a second; send fewer, larger ones")
        if self._open[caller] >= OPEN_CALLS:
            raise TooManyCallsError(f"over {OPEN_CALLS} calls and streams open at once")
        self._open[caller] += 1
        try:
            yield
        finally:
            self._open[caller] -= 1
            if not self._open[caller]:
                del self._open[caller]
