"""What one service has answered so far, and when to ask it again."""

import asyncio
import logging
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from hashlib import sha256
from importlib import import_module
from math import inf
from pathlib import Path

import numpy as np

from controller.inputs.feeds.cache import Held
from controller.inputs.feeds.errors import FeedError
from controller.inputs.feeds.service import Answer, Columns, Service
from controller.inputs.series.series import DAY_S, Constant, Series
from controller.runtime.clock import iso
from controller.runtime.errors import InputError, secret
from solver.inputs import Floats

_log = logging.getLogger(__name__)

_KEPT_S = 35 * DAY_S
_LOOKING_BACK_S = 8 * DAY_S
"""Prices that are not published yet are estimated from the last week's."""
_LATE_AFTER_S = 3600
_FIRST_RETRY_S, _LONGEST_RETRY_S = 10.0, 900.0
_NOTHING = Constant(np.nan)


class FedSeries(Series):
    """A series whose content its feed replaces. It is all gaps until there is some."""

    def __init__(self, feed: "Feed", derive: Callable[[Columns], Series]) -> None:
        self.feed, self.derive = feed, derive
        self.current: Series = _NOTHING
        feed.uses.append(self)

    @property
    def span_s(self) -> tuple[float, float]:
        return self.current.span_s

    def means(self, edges_s: Floats) -> Floats:
        return self.current.means(edges_s)


def feeds_in(series: Iterable[Series | None]) -> list["Feed"]:
    """Each once, however deep it lies in series that are made of others."""
    feeds: list[Feed] = []
    for each in filter(None, series):
        feeds += [each.feed] if isinstance(each, FedSeries) else feeds_in(each.parts)
    return list(dict.fromkeys(feeds))


def as_it_stands(series: Series) -> Series:
    return series.with_leaves(lambda leaf: leaf.current if isinstance(leaf, FedSeries) else leaf)


class Feed:
    """Making one costs nothing: only `recall` reads the cache, and `cover` and `renew` fetch."""

    def __init__(self, service: Service, folder: Path | None, ahead_s: float) -> None:
        """`folder` is for the cache, and `ahead_s` is how far plans look."""
        self.service, self._folder, self._ahead_s = service, folder, ahead_s
        self.uses: list[FedSeries] = []
        self.problem: str | None = None
        self._held = Held()
        self._path: Path | None = None
        self._retry_at_s, self._retry_after_s = -inf, 0.0

    @property
    def name(self) -> str:
        return self.service.name

    @property
    def licence(self) -> str:
        return self._held.licence or self.service.licence

    @property
    def fetched_s(self) -> float | None:
        return self._held.fetched_s or None

    @property
    def until_s(self) -> float | None:
        """Where its values end."""
        return min(use.span_s[1] for use in self.uses) if self._has_values else None

    def token(self) -> str:
        """Raises `InputError` if one is needed and the environment lacks it."""
        if (variable := self.service.token_env) is None:
            return ""
        token = secret(variable, f"{self.name}: token_env").strip()
        if not (token and token.isascii() and token.isprintable()):
            raise InputError(f"{self.name}: token_env: the variable {variable} holds no token")
        return token

    def recall(self, *, past: bool = False) -> None:
        """Reads the cache. Periods long `past` have a file apart, from which nothing is dropped."""
        if self._folder is None:
            return
        name = sha256(self.service.request.encode()).hexdigest()[:16]
        self._path = self._folder / f"{name}{'-past' * past}.json"
        held = Held.read(self._path)
        self._held = replace(held, columns={}, fetched_s=0.0)
        with suppress(InputError, LookupError, ValueError):  # The scenario may have changed since.
            self._hold(held)

    def is_due(self, now_s: float) -> bool:
        waits_s = self._retry_at_s - now_s, self._held.banned_until_s - now_s
        if 0 < waits_s[0] <= self._retry_after_s or 0 < waits_s[1] <= DAY_S:
            return False  # A longer wait than that means that the clock was set back.
        return bool(self.problem) or self._is_stale(now_s) or not self._is_complete(now_s, now_s)

    async def renew(self, now_s: float) -> bool:
        """For a running service. True if values changed; what is wrong is left in `problem`."""
        start_s = now_s - _LOOKING_BACK_S
        if self._covers(start_s, now_s):
            start_s = now_s - DAY_S
        elif self.until_s:
            start_s = max(min(start_s, self.until_s), now_s - _KEPT_S)
        before = self._held.columns
        try:
            await self._fetch(start_s, now_s + self._ahead_s, now_s, now_s - _KEPT_S)
        except (FeedError, InputError) as error:
            self.problem = str(error)
        else:
            self.problem = None
            if not self._is_complete(now_s, now_s - _LATE_AFTER_S):
                until = iso(self.service.published_until_s(now_s - _LATE_AFTER_S))
                self.problem = f"{self.name}: the answer lacks values between now and {until}"
        if self.problem or not self._is_complete(now_s, now_s):
            longest_s = min(self.service.every_s or inf, _LONGEST_RETRY_S)
            self._retry_after_s = min(max(2 * self._retry_after_s, _FIRST_RETRY_S), longest_s)
        else:
            self._retry_after_s = 0.0
        self._retry_at_s = now_s + self._retry_after_s
        return _differ(before, self._held.columns)

    def cover(self, start_s: float, end_s: float, now_s: float, margin_s: float = 0.0) -> None:
        """For a command: fetches that time and the margins, unless the cache has them.

        A failure is raised, unless the cache has the time without its margins.
        """
        first_s, last_s = start_s - margin_s, end_s + margin_s
        dated = self.service.takes_dates
        past = dated and first_s < now_s - _KEPT_S
        self.recall(past=past)
        published_s = max(self.service.published_until_s(now_s), start_s + 1)
        is_final = dated and last_s < self._held.fetched_s
        if is_final or not self._is_stale(now_s):
            if not dated or self._covers(first_s, min(last_s, published_s)):
                return
        try:
            if 0 < self._held.banned_until_s - now_s <= DAY_S:
                until = iso(self._held.banned_until_s)
                raise FeedError(f"{self.name}: the service has asked to wait until {until}")
            last_s = max(min(last_s, now_s + self._ahead_s), end_s)
            asyncio.run(self._fetch(first_s, last_s, now_s, -inf if past else now_s - _KEPT_S))
        except FeedError as error:
            if not (self._covers(start_s, min(end_s, published_s)) if dated else self._has_values):
                raise
            _log.warning("%s; what was fetched at %s is used", error, iso(self._held.fetched_s))

    @property
    def _has_values(self) -> bool:
        return bool(self._held.columns)

    def _is_stale(self, now_s: float) -> bool:
        return not 0 <= now_s - self._held.fetched_s < (self.service.every_s or inf)

    def _is_complete(self, now_s: float, as_of_s: float) -> bool:
        return self._covers(now_s, max(self.service.published_until_s(as_of_s), now_s + 1))

    def _covers(self, start_s: float, end_s: float) -> bool:
        columns, edges_s = self._held.columns, np.array([start_s, end_s])
        needed = [columns[name] for name in self.service.needed if name in columns]
        return self._has_values and not any(np.isnan(c.means(edges_s)[0]) for c in needed)

    async def _fetch(self, start_s: float, end_s: float, now_s: float, since_s: float) -> None:
        token = self.token()
        web = await asyncio.to_thread(
            lambda: import_module("controller.inputs.feeds.web").Web(token, now_s)
        )
        try:
            answer = await self.service.fetch(web, start_s, end_s, now_s)
            await asyncio.to_thread(self._take, answer, now_s, since_s)
        except Exception as error:  # Nothing that a server sends may stop a controller.
            cause = web.without_token(str(error)).removeprefix(f"{self.name}: ")
            if not isinstance(error, FeedError | InputError):
                cause = (
                    f"the answer has not the expected form ({type(error).__name__}: {cause:.80})"
                )
            if isinstance(error, FeedError) and error.wait_s:
                self._held = replace(self._held, banned_until_s=now_s + error.wait_s)
                await asyncio.to_thread(self._save)
            raise FeedError(f"{self.name}: {cause}") from None

    def _take(self, answer: Answer, now_s: float, since_s: float) -> None:
        """Times that the answer lacks keep their values."""
        columns = dict(answer.columns)
        for name, older in self._held.columns.items():
            newer = columns.get(name, older)
            whole = not self.service.takes_dates
            columns[name] = older.overlaid(newer, min(since_s, newer.span_s[0] if whole else inf))
        self._hold(Held(columns, answer.licence, now_s))
        self._save()

    def _hold(self, held: Held) -> None:
        """All uses take it, or none does."""
        derived = [use.derive(held.columns) for use in self.uses]
        for use, series in zip(self.uses, derived, strict=True):
            use.current = series
        self._held = held

    def _save(self) -> None:
        if self._path:
            self._held.write(self._path)


def _differ(before: Columns, after: Columns) -> bool:
    """Old values that were dropped do not count."""
    return before.keys() != after.keys() or not all(
        np.array_equal(before[name].means(column.edges_s), column.values, equal_nan=True)
        for name, column in after.items()
    )
