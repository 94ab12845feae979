"""Keeps every test, and every process that a test starts, from reaching a real service."""

import os
import socket
import socketserver
import threading
from ipaddress import ip_address
from urllib.parse import urlsplit


def leaves_loopback(host):
    try:
        address = ip_address(host)
    except ValueError:
        return host != "localhost"
    return not (address.is_loopback or address.is_unspecified)


class Guard(socketserver.ThreadingTCPServer):
    """A proxy that passes nothing on. `refused` has the host of each attempt."""

    daemon_threads = True

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Refusal)
        self.refused = []

    def install(self):
        threading.Thread(target=self.serve_forever, args=(60,), daemon=True).start()
        proxy = f"http://127.0.0.1:{self.server_address[1]}"
        variables = dict.fromkeys(("http_proxy", "https_proxy", "all_proxy"), proxy)
        for name, value in (variables | {"no_proxy": "127.0.0.1,localhost,::1"}).items():
            os.environ[name] = os.environ[name.upper()] = value
        connect = socket.socket.connect

        def guarded(sock, address):
            """For a client in this process that heeds no proxy."""
            if sock.type == socket.SOCK_STREAM and isinstance(address, tuple):
                self.check(address[0])
            return connect(sock, address)

        socket.socket.connect = guarded

    def check(self, host):
        if leaves_loopback(host):
            self.refused.append(host)
            raise ConnectionRefusedError("tests stay on loopback")


class _Refusal(socketserver.StreamRequestHandler):
    def handle(self):
        target = [*self.rfile.readline(8192).decode("latin-1").split(), "", ""][1]
        self.server.refused.append(urlsplit(target if "//" in target else f"//{target}").hostname)
        self.wfile.write(b"HTTP/1.1 403 Tests stay on loopback\r\nContent-Length: 0\r\n\r\n")
