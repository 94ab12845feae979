"""A data file at a URL: one download, for all the columns that are read from it."""

import asyncio
from collections.abc import Callable
from hashlib import sha256
from math import inf
from typing import TYPE_CHECKING
from urllib.parse import quote, urlsplit

from controller.inputs.feeds.service import Answer, Columns, Service, utc
from controller.inputs.series.series import Timeline
from controller.inputs.series.typical_year import TypicalYear
from controller.runtime.series_keys import UrlSeries

if TYPE_CHECKING:
    from controller.inputs.feeds.web import Web

Reader = Callable[[bytes], Timeline | TypicalYear]


class RemoteFile(Service):
    takes_dates = False

    def __init__(self, keys: UrlSeries) -> None:
        self._url, self.token_env, parts = keys.url, keys.token_env, urlsplit(keys.url)
        self.name = parts.netloc.rpartition("@")[2] + parts.path
        self.request = f"file {keys.url} {keys.token_env}"
        self.licence, self.needed, self.every_s = "not stated", set(), inf
        self._readers: dict[str, Reader] = {}

    def add(self, keys: UrlSeries, meaning: str, reader: Reader) -> str:
        """The name of the column that `reader` will fill."""
        column = sha256(f"{keys!r} {meaning}".encode()).hexdigest()[:16]
        self._readers[column] = reader
        self.needed.add(column)
        self.every_s = min(self.every_s or inf, keys.every.total_seconds())
        self.licence = keys.licence or self.licence
        return column

    def published_until_s(self, now_s: float) -> float:
        return now_s

    async def fetch(self, web: "Web", start_s: float, end_s: float, now_s: float) -> Answer:
        url = self._url.replace("{token}", quote(web.token, safe=""))
        reply = await web.get(url, bearer=bool(web.token) and url == self._url)
        years = range(utc(start_s).year - 1, utc(end_s).year + 2)
        return Answer(await asyncio.to_thread(self._read, reply.content(), years))

    def _read(self, content: bytes, years: range) -> Columns:
        read = {column: reader(content) for column, reader in self._readers.items()}
        return {c: s if isinstance(s, Timeline) else s.during(years) for c, s in read.items()}
