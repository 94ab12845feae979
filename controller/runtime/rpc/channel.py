"""Channels to other services, and their failures in plain words."""

from collections.abc import Iterator
from contextlib import contextmanager

import grpc

from controller.runtime.errors import InputError, ServiceError
from controller.runtime.security.transport import LOOPBACK_ONLY, Transport

_OPTIONS = (
    ("grpc.enable_http_proxy", 0),  # Proxy variables would otherwise apply even to loopback.
    ("grpc.initial_reconnect_backoff_ms", 200),
    ("grpc.max_reconnect_backoff_ms", 2000),  # The default grows to longer than a lease.
    ("grpc.keepalive_time_ms", 10_000),
    ("grpc.keepalive_timeout_ms", 10_000),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.max_receive_message_length", 64 << 20),
    ("grpc.use_local_subchannel_pool", 1),
)


def open_channel(address: str, transport: Transport = LOOPBACK_ONLY) -> grpc.aio.Channel:
    """Call this inside the event loop that will use the channel."""
    if transport.tls:
        return grpc.aio.secure_channel(address, transport.tls.channel_credentials(), _OPTIONS)
    return grpc.aio.insecure_channel(address, options=_OPTIONS)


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
