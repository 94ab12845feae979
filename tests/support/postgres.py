"""Debian's PostgreSQL on loopback, in a temporary folder."""

import atexit
import os
import shutil
import signal
import subprocess
import tempfile
from contextlib import contextmanager, suppress
from functools import cache
from itertools import count
from pathlib import Path

import psycopg
import pytest

from tests.support.processes import children, free_address, is_alive, until

_NUMBERS = count(1)
# PostgreSQL refuses to run as root. With `user=`, Popen would fork, and gRPC's fork handlers can
# abort the child.
_IS_ROOT = os.getuid() == 0
_AS_OWNER = ["setpriv", "--reuid=nobody", "--regid=nogroup", "--clear-groups"] if _IS_ROOT else []
_SETTINGS = {
    "listen_addresses": "127.0.0.1",
    "unix_socket_directories": "",
    "shared_buffers": "16MB",
    "fsync": "off",  # Only a crash of the machine would show it.
    "jit": "off",
}


def tool(name):
    found = Path("/usr/lib/postgresql").glob(f"*/bin/{name}")
    newest = max(found, key=lambda path: float(path.parts[-3]), default=None)
    return newest or pytest.skip("postgresql is not installed")


class Postgres:
    """The user `sorc` is no superuser, and needs a password only if one is given here.

    Text sorts as in English, and so not as in SQLite.
    """

    def __init__(self, password=None):
        command = [tool("initdb"), "-U", "postgres", "-A", "trust", "-E", "UTF8", "--no-sync"]
        command += ["--locale=C", "--locale-provider=icu", "--icu-locale=en"]
        self.address, self._password, self._process = free_address(), password, None
        self._folder = Path(tempfile.mkdtemp(prefix="postgres-"))
        if _IS_ROOT:
            shutil.chown(self._folder, "nobody")
        subprocess.run(
            [*_AS_OWNER, *command, "data"], check=True, capture_output=True, cwd=self._folder
        )
        way = "scram-sha-256" if password else "trust"
        rules = f"host all postgres 127.0.0.1/32 trust\nhost all all 127.0.0.1/32 {way}\n"
        (self._folder / "data/pg_hba.conf").write_text(rules)
        self.start()
        self.run("CREATE ROLE sorc LOGIN" + f" PASSWORD '{password}'" * bool(password))

    def start(self):
        command = [*_AS_OWNER, tool("postgres"), "-D", "data", "-p", self.address.split(":")[1]]
        command += [f"--{name}={value}" for name, value in _SETTINGS.items()]
        with (self._folder / "log").open("a") as log:
            self._process = subprocess.Popen(command, stdout=log, stderr=log, cwd=self._folder)
        until(self._answers)

    def stop(self, *, crash=False):
        """After a crash, the next start has to recover."""
        if self._process.poll() is None:
            self.thaw()
            self._process.send_signal(signal.SIGQUIT if crash else signal.SIGINT)
            self._process.wait()

    def restart(self, *, crash=False):
        self.stop(crash=crash)
        self.start()

    def freeze(self):
        """Its sockets stay open, and nothing answers on them."""
        self._signal_all(signal.SIGSTOP)

    def thaw(self):
        self._signal_all(signal.SIGCONT)

    def new_database(self):
        """The URL of an empty one."""
        name = f"test_{next(_NUMBERS)}"
        self.run(f"CREATE DATABASE {name} OWNER sorc")
        return f"postgresql://sorc@{self.address}/{name}"

    def run(self, query, url="/postgres"):
        """As the superuser, in the database of that URL. Returns any rows."""
        own = f"postgresql://postgres@{self.address}/{url.rpartition('/')[2]}"
        with psycopg.connect(own, autocommit=True, connect_timeout=10) as connection:
            cursor = connection.execute(query)
            return cursor.fetchall() if cursor.description else None

    def log(self):
        return (self._folder / "log").read_text()

    def remove(self):
        self.stop(crash=True)
        shutil.rmtree(self._folder)

    def _signal_all(self, number):
        self._process.send_signal(number)
        for pid in filter(is_alive, children(self._process.pid)):
            with suppress(ProcessLookupError):
                os.kill(pid, number)

    def _answers(self):
        assert self._process.poll() is None, self.log()
        with suppress(psycopg.OperationalError):
            return self.run("SELECT 1")


@contextmanager
def private_server(password=None):
    """For a test that stops, restarts or freezes it."""
    server = Postgres(password)
    try:
        yield server
    finally:
        server.remove()


@cache
def shared_server():
    """One for all the tests of this process. Leave it running."""
    server = Postgres()
    atexit.register(server.remove)
    return server


@contextmanager
def fresh_database():
    """The URL of an empty database on the shared server."""
    url = shared_server().new_database()
    try:
        yield url
    finally:
        shared_server().run(f"DROP DATABASE {url.rpartition('/')[2]} WITH (FORCE)")
