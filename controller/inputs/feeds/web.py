"""HTTP requests that end in time, stay with their host, and keep their token to themselves."""

import asyncio
import json
import logging
import ssl
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from functools import cache
from typing import Any
from urllib.parse import quote, quote_plus

import httpx

from controller.inputs.feeds.errors import FeedError
from controller.runtime.addresses import on_this_machine

MOST_BYTES = 16 << 20
WITHIN_S = 30.0
LONGEST_WAIT_S = 6 * 3600.0
_BAN_S = 600.0
"""ENTSO-E's, and taken for any service that says "too many" without saying for how long."""
_MOST_REDIRECTS = 3
_SHORTEST_REAL_TOKEN = 8

for _library in ("httpx", "httpcore"):  # They log whole URLs.
    logging.getLogger(_library).setLevel(logging.WARNING)


@dataclass(frozen=True)
class Reply:
    status: int
    body: bytes

    def content(self, reason: object = "") -> bytes:
        """Raises `FeedError` unless the request succeeded. `reason` is the service's own."""
        if self.status == httpx.codes.OK:
            return self.body
        cure = {401: "; check the token", 403: "; check the token", 404: "; check the keys"}
        said = f" ({reason!s:.200})" if reason else ""
        raise FeedError(f"the answer is HTTP {self.status}{said}{cure.get(self.status, '')}")

    def json(self) -> Any:
        try:
            document = json.loads(self.body)
        except (ValueError, RecursionError):
            document = None
        if not isinstance(document, dict):
            self.content()
            raise FeedError("the answer is not the JSON that was expected")
        self.content(document.get("reason") or document.get("detail"))
        return document


class Web:
    def __init__(self, token: str, now_s: float) -> None:
        """Takes a moment the first time, so make it outside the event loop."""
        self.token, self._now_s, self._trust = token, now_s, _trusted_authorities()

    def without_token(self, text: str) -> str:
        for spelling in self._spellings():
            text = text.replace(spelling, "***")
        return text

    async def get(
        self,
        url: str,
        query: Mapping[str, str | int | float] | None = None,
        *,
        bearer: bool = False,
    ) -> Reply:
        """Raises `FeedError` for all but a whole answer that does not ask to wait."""
        headers = {"User-Agent": "sorc", "Accept-Encoding": "gzip"}
        headers |= {"Authorization": f"Bearer {self.token}"} if bearer else {}
        try:
            address = httpx.URL(url).copy_merge_params(query) if query else httpx.URL(url)
            by_proxy = not on_this_machine(address.host)
            client = httpx.AsyncClient(
                headers=headers, verify=self._trust, timeout=None, trust_env=by_proxy
            )
            async with asyncio.timeout(WITHIN_S), client:
                return await self._follow(client, address)
        except TimeoutError:
            raise FeedError(f"no whole answer came within {WITHIN_S:g} s") from None
        except (httpx.HTTPError, httpx.InvalidURL, zlib.error, OSError, ImportError) as error:
            cause = self.without_token(str(error))[:200] or type(error).__name__
            raise FeedError(f"the request failed ({cause})") from None

    async def _follow(self, client: httpx.AsyncClient, address: httpx.URL) -> Reply:
        for _ in range(_MOST_REDIRECTS + 1):
            async with client.stream("GET", address) as response:
                if response.has_redirect_location:
                    address = httpx.URL(same_host(str(address), response.headers["Location"]))
                    continue
                self._heed_a_wait(response)
                body = await _body(response)
            if len(self.token) >= _SHORTEST_REAL_TOKEN:  # A message may quote half of an echo.
                for spelling in self._spellings():
                    body = body.replace(spelling.encode(), b"***")
            return Reply(response.status_code, body)
        raise FeedError(f"the answer redirects more than {_MOST_REDIRECTS} times")

    def _spellings(self) -> set[str]:
        return {self.token, quote(self.token, safe=""), quote_plus(self.token)} - {""}

    def _heed_a_wait(self, response: httpx.Response) -> None:
        told = response.headers.get("Retry-After", "")
        if response.status_code != httpx.codes.TOO_MANY_REQUESTS:
            if not (told and response.is_error):
                return
        try:
            until_s = None if told.isdigit() else parsedate_to_datetime(told).timestamp()
            wait_s = float(told) if until_s is None else until_s - self._now_s
        except (ValueError, OverflowError):
            wait_s = _BAN_S
        wait_s = min(max(wait_s, 0.0), LONGEST_WAIT_S)
        raise FeedError(f"the answer is HTTP {response.status_code}: wait {wait_s:.0f} s", wait_s)


def same_host(address: str, link: str) -> str:
    """Where a redirect or a next page leads. It may not leave the host, or give up TLS."""
    try:
        here, there = httpx.URL(address), httpx.URL(address).join(link)
    except httpx.InvalidURL:
        raise FeedError("the answer leads on to something that is no address") from None
    ways = (here.scheme, here.port), ("https", None)
    if there.host != here.host or (there.scheme, there.port) not in ways:
        place = f"{there.scheme}://{there.netloc.decode()}"
        raise FeedError(f"the answer leads on to {place}; if that is right, give it as the url")
    return str(there)


async def _body(response: httpx.Response) -> bytes:
    """Unpacked here, since httpx would unpack a chunk whatever its size."""
    packing = response.headers.get("Content-Encoding", "identity").lower()
    if packing not in ("identity", "gzip", "deflate"):
        raise FeedError("the answer is packed in a way that was not asked for")
    unpacker = None if packing == "identity" else zlib.decompressobj(zlib.MAX_WBITS | 32)
    body = bytearray()
    async for chunk in response.aiter_raw():
        body += unpacker.decompress(chunk, MOST_BYTES + 1 - len(body)) if unpacker else chunk
        if max(len(body), response.num_bytes_downloaded) > MOST_BYTES:
            raise FeedError(f"the answer is over the limit of {MOST_BYTES >> 20} MiB")
    if unpacker and not unpacker.eof:
        raise FeedError("the answer is cut short")
    return bytes(body)


@cache
def _trusted_authorities() -> ssl.SSLContext:
    """`SSL_CERT_FILE` and `SSL_CERT_DIR` replace the usual ones."""
    return httpx.create_ssl_context()
