"""A real Mosquitto broker on loopback, and its own client to publish with."""

import getpass
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.support.processes import free_address, until
from tests.support.reference import system_tool


class Mosquitto:
    def __init__(self, folder, login, tls):
        self.address = free_address()
        self.host, self.port = self.address.split(":")
        self._folder = Path(tempfile.mkdtemp(prefix="mosquitto-", dir=folder))
        self.client_options = ["-h", self.host, "-p", self.port]
        """For `mosquitto_pub` and `mosquitto_sub`."""
        lines = [
            f"user {getpass.getuser()}",
            f"listener {self.port} {self.host}",
            f"allow_anonymous {'false' if login else 'true'}",
            "log_type all",
        ]
        if login:
            passwords = self._folder / "passwords"
            subprocess.run(
                [system_tool("mosquitto_passwd"), "-b", "-c", passwords, *login], check=True
            )
            lines.append(f"password_file {passwords}")
            self.client_options += ["-u", login[0], "-P", login[1]]
        if tls:
            authority, certificate, key = tls
            lines += [f"certfile {certificate}", f"keyfile {key}"]
            self.client_options += ["--cafile", authority]
        (self._folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")

    def start(self):
        command = [system_tool("mosquitto"), "-c", self._folder / "mosquitto.conf"]
        with (self._folder / "log").open("w") as log:
            self._process = subprocess.Popen(command, stdout=log, stderr=log)
        until(self._listens)

    def stop(self):
        """As in a power cut: retained messages are lost."""
        self._process.kill()
        self._process.wait()

    def log(self):
        """Since the last start."""
        return (self._folder / "log").read_text()

    def publish(self, topic, payload, *, retain=False):
        """Returns once the broker has it."""
        data = payload if isinstance(payload, bytes) else str(payload).encode()
        command = [system_tool("mosquitto_pub"), *self.client_options, "-q", "1", "-t", topic]
        command += ["-s" if data else "-n", *["-r"] * retain]
        subprocess.run(command, input=data, check=True, timeout=30)

    def _listens(self):
        assert self._process.poll() is None, self.log()
        with socket.socket() as probe:
            return probe.connect_ex((self.host, int(self.port))) == 0


@contextmanager
def broker(folder, *, login=None, tls=None):
    """`login` is a name and a password; `tls` the paths of an authority, certificate and key."""
    running = Mosquitto(folder, login, tls)
    running.start()
    try:
        yield running
    finally:
        running.stop()


def certificates(folder):
    """For `tls`: `broker.pem`, which is for 127.0.0.1 and is its own authority, and its key."""
    certificate, key = folder / "broker.pem", folder / "broker.key"
    command = [system_tool("openssl"), "req", "-x509", "-nodes", "-subj", "/CN=broker"]
    command += ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1"]
    command += ["-addext", "subjectAltName=IP:127.0.0.1", "-out", certificate, "-keyout", key]
    subprocess.run(command, check=True, capture_output=True)
    return certificate, certificate, key
