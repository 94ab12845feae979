"""The controller's read-only HTTP listener, under the same rules as its gRPC one."""

import socket
import ssl
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import TCPServer
from typing import Any, NamedTuple, TypeAlias
from urllib.parse import parse_qsl, urlsplit

from controller.runtime.addresses import is_loopback, split_address
from controller.runtime.errors import InputError
from controller.runtime.rpc.server import cannot_listen
from controller.runtime.security.callers import DeniedError, Role
from controller.runtime.security.transport import Transport

_ROLES = (Role.CONTROLLER, Role.OPERATOR, Role.READER)
_MOST_CONNECTIONS = 32
_PATIENCE_S = 10


class Response(NamedTuple):
    content_type: str
    body: bytes


Routes: TypeAlias = Mapping[str, Callable[[Mapping[str, str]], Response]]
"""By path. Each takes the query, and is called in a thread of its own."""


@contextmanager
def serve_web(address: str, routes: Routes, transport: Transport) -> Iterator[str]:
    """Yields the base URL."""
    transport.check_exposure(address)
    try:
        server = _Server(address, routes, transport)
    except OSError:
        raise cannot_listen(address) from None
    with server:
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            scheme = "https" if transport.tls else "http"
            yield f"{scheme}://{address.rpartition(':')[0]}:{server.server_address[1]}"
        finally:
            server.shutdown()


class _Server(ThreadingHTTPServer):
    def __init__(self, address: str, routes: Routes, transport: Transport) -> None:
        host, port = split_address(address)
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.routes, self.tls = routes, transport.tls
        self.loopback_only = not transport.tls and not transport.allow_plaintext
        self._context = transport.tls.server_context() if transport.tls else None
        self._places = threading.BoundedSemaphore(_MOST_CONNECTIONS)
        super().__init__((host, port), _Handler)

    def server_bind(self) -> None:
        TCPServer.server_bind(self)  # HTTPServer's would look the host up in DNS.

    def finish_request(self, request: Any, client_address: Any) -> None:
        """Shakes hands in the connection's own thread, so that a silent client blocks nobody."""
        if not self._places.acquire(blocking=False):
            return
        try:
            request.settimeout(_PATIENCE_S)
            context = self._context
            with (
                suppress(OSError),
                context.wrap_socket(request, server_side=True) if context else request as link,
            ):
                _Handler(link, client_address, self)
        finally:
            self._places.release()


class _Handler(BaseHTTPRequestHandler):
    server: _Server

    def do_GET(self) -> None:
        url = urlsplit(self.path)
        try:
            self._admit()
            if url.path not in self.server.routes:
                return self._send(HTTPStatus.NOT_FOUND, _text("there is no such page"))
            self._send(HTTPStatus.OK, self.server.routes[url.path](dict(parse_qsl(url.query))))
        except DeniedError as error:
            self._send(HTTPStatus.FORBIDDEN, _text(str(error)))
        except InputError as error:
            self._send(HTTPStatus.BAD_REQUEST, _text(str(error)))

    do_HEAD = do_GET

    def log_message(self, *_: object, **__: object) -> None:
        pass

    def _admit(self) -> None:
        if self.server.tls:
            certificate = ssl.DER_cert_to_PEM_cert(self.connection.getpeercert(True) or b"")
            caller = self.server.tls.admit(certificate.encode())
            caller.require_role(_ROLES)
            caller.require_site("")
        elif self.server.loopback_only and not _names_loopback(self.headers.get("Host", "")):
            # Another site's page could otherwise read this one by pointing its name here.
            raise DeniedError("ask for this page by a loopback address")

    def _send(self, status: HTTPStatus, response: Response) -> None:
        self.send_response(status)
        self.send_header("Content-Type", response.content_type)
        self.send_header("Content-Length", str(len(response.body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(response.body)


def _names_loopback(host: str) -> bool:
    try:
        return is_loopback(host if host.rpartition(":")[2].isdigit() else f"{host}:80")
    except ValueError:
        return not host


def _text(message: str) -> Response:
    return Response("text/plain; charset=utf-8", f"{message}\n".encode())
