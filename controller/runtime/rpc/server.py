"""A gRPC server with health, reflection and the checks that every call passes."""

import errno
import socket
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass

import grpc
from google.protobuf.descriptor import ServiceDescriptor
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from controller.runtime.addresses import split_address
from controller.runtime.errors import ServiceError
from controller.runtime.rpc.calls import Method, method_handler
from controller.runtime.security.allowance import Allowance
from controller.runtime.security.transport import LOOPBACK_ONLY, Transport

MOST_REQUEST_BYTES = 4 << 20

_OPTIONS = (
    ("grpc.so_reuseport", 0),  # Otherwise a second server takes the same port without a word.
    ("grpc.max_receive_message_length", MOST_REQUEST_BYTES),
    ("grpc.keepalive_permit_without_calls", 1),
    ("grpc.http2.min_ping_interval_without_data_ms", 4000),  # Below the clients' keepalive.
)


@dataclass(frozen=True)
class Service:
    descriptor: ServiceDescriptor
    methods: dict[str, Method]


@dataclass(frozen=True)
class Listener:
    address: str
    """With the port that was really taken, if port 0 was asked for."""


@asynccontextmanager
async def serve(
    address: str,
    services: Sequence[Service],
    transport: Transport = LOOPBACK_ONLY,
    *,
    standing_by: bool = False,
) -> AsyncIterator[Listener]:
    transport.check_exposure(address)
    require_free(address)
    tls, allowance = transport.tls, Allowance()
    server = grpc.aio.server(options=_OPTIONS)
    names = [service.descriptor.full_name for service in services]
    for name, service in zip(names, services, strict=True):
        handlers = {
            method.name: method_handler(method, service.methods[method.name], allowance, tls)
            for method in service.descriptor.methods
        }
        server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(name, handlers)])
    health_servicer = health.aio.HealthServicer()
    health_pb2_grpc.add_HealthServicer_to_server(health_servicer, server)
    reflection.enable_server_reflection(
        [*names, health.SERVICE_NAME, reflection.SERVICE_NAME], server
    )
    try:
        if tls:
            port = server.add_secure_port(address, tls.server_credentials())
        else:
            port = server.add_insecure_port(address)
    except RuntimeError:
        raise cannot_listen(address) from None
    states = health_pb2.HealthCheckResponse
    for name in ("", *names):
        await health_servicer.set(name, states.NOT_SERVING if standing_by else states.SERVING)
    await server.start()
    try:
        yield Listener(f"{address.rpartition(':')[0]}:{port}")
    finally:
        await health_servicer.enter_graceful_shutdown()
        await server.stop(grace=None)


def require_free(address: str) -> None:
    """gRPC is content with one of a name's addresses, and callers could then reach another's."""
    host, port = split_address(address)
    for name in ("127.0.0.1", "::1") if host == "localhost" else (host,):
        with suppress(socket.gaierror):
            for family, *_, place in socket.getaddrinfo(name, port, type=socket.SOCK_STREAM):
                try:
                    socket.create_server(place, family=family).close()
                except OSError as error:
                    if error.errno == errno.EADDRINUSE:
                        raise cannot_listen(address) from None


def first_free(addresses: Sequence[str]) -> str:
    """Of several hosts' addresses, the first that can be listened on here."""
    if len(addresses) == 1:
        return addresses[0]
    for address in addresses:
        with suppress(OSError):
            found = socket.getaddrinfo(*split_address(address), type=socket.SOCK_STREAM)
            socket.create_server(found[0][4], family=found[0][0]).close()
            return address
    raise cannot_listen(" or ".join(addresses))


def cannot_listen(address: str) -> ServiceError:
    return ServiceError(
        f"cannot listen on {address}: another program has it, or it is not an address of this "
        "machine; stop that program or choose another address"
    )
