"""Channels to other services, and their failures in plain words."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic

import grpc

from controller.runtime.errors import InputError, ServiceError
from controller.runtime.security.transport import LOOPBACK_ONLY, Transport

_RENEW_EVERY_S = 8.0
_OPTIONS = (
    ("grpc.enable_http_proxy", 0),  # Proxy variables would otherwise apply even to loopback.
    ("grpc.initial_reconnect_backoff_ms", 200),
    ("grpc.max_reconnect_backoff_ms", 2000),  # The default grows to longer than a lease.
    ("grpc.keepalive_time_ms", 10_000),
    ("grpc.keepalive_timeout_ms", 10_000),
    ("grpc.http2.ping_timeout_ms", 10_000),  # This one counts while calls are open; it is 60 s.
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.max_receive_message_length", 64 << 20),
    ("grpc.use_local_subchannel_pool", 1),
)


def open_channel(address: str, transport: Transport = LOOPBACK_ONLY) -> grpc.aio.Channel:
    """Call this inside the event loop that will use the channel."""
    if transport.tls:
        return grpc.aio.secure_channel(address, transport.tls.channel_credentials(), _OPTIONS)
    return grpc.aio.insecure_channel(address, options=_OPTIONS)


class LastingChannel:
    """A channel that is made anew while its host's name cannot be resolved.

    gRPC would wait up to two minutes before it asks for the name again, and has no option for that.
    """

    def __init__(self, address: str, transport: Transport) -> None:
        self._address, self._transport = address, transport
        self.current = open_channel(address, transport)
        self._made_s = monotonic()
        self._replaced: list[asyncio.Task[None]] = []

    async def close(self) -> None:
        await asyncio.gather(self.current.close(), *self._replaced)

    @contextmanager
    def calling(self) -> Iterator[grpc.aio.Channel]:
        """As the function of that name."""
        with calling(self._address):
            try:
                yield self.current
            except grpc.aio.AioRpcError as error:
                if _is_unresolved(error) and monotonic() - self._made_s > _RENEW_EVERY_S:
                    # Calls on the old one are about to fail by themselves, and are let do so.
                    closing = asyncio.create_task(self.current.close(_RENEW_EVERY_S))
                    self._replaced = [closing, *(t for t in self._replaced if not t.done())]
                    self.current = open_channel(self._address, self._transport)
                    self._made_s = monotonic()
                raise


def _is_unresolved(error: grpc.aio.AioRpcError) -> bool:
    said = (error.details() or "").lower()
    return error.code() == grpc.StatusCode.UNAVAILABLE and ("resolving" in said or "dns" in said)


@contextmanager
def calling(address: str) -> Iterator[None]:
    """Turns a failed call into `InputError` if the request was wrong, or else `ServiceError`."""
    try:
        yield
    except grpc.aio.AioRpcError as error:
        code, details = error.code(), error.details() or ""
        if code == grpc.StatusCode.INVALID_ARGUMENT:
            raise InputError(details) from None
        if code == grpc.StatusCode.DEADLINE_EXCEEDED:
            raise ServiceError(f"{address} did not answer in time") from None
        if code == grpc.StatusCode.UNIMPLEMENTED:
            raise ServiceError(
                f"{address} does not offer this service; check the address"
            ) from None
        if code == grpc.StatusCode.UNAVAILABLE and "failed to connect" in details:
            cause = details.rpartition(": ")[2]
            cause = "the connection was closed" if cause == "OK" else cause
            wrong = "is that its gRPC port, and do both ends have the same --tls?"
            hint = "is it running?" if "refused" in cause else wrong
            raise ServiceError(f"cannot reach {address} ({cause}); {hint}") from None
        raise ServiceError(f"{address}: {details} ({code.name})") from None
