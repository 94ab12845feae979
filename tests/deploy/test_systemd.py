import asyncio
import shlex
import socket
import subprocess
import sys
from datetime import timedelta
from pathlib import Path

import pytest

from controller.loop.controller import Controller
from controller.service.running import run_controller
from tests.support.processes import eventually, free_address, invoke
from tests.support.reference import ROOT, system_tool
from tests.support.scenarios import scenario, write_scenario

UNITS = sorted((ROOT / "deploy/systemd").iterdir())


@pytest.fixture
def systemd(tmp_path, monkeypatch):
    """The socket on which systemd listens to a service."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind("")
        listener.settimeout(60)
        monkeypatch.setenv("NOTIFY_SOCKET", "@" + listener.getsockname()[1:].decode())
        monkeypatch.setenv("WATCHDOG_USEC", "200000")
        yield listener


@pytest.mark.parametrize("unit", UNITS, ids=lambda unit: unit.name)
def test_systemd_finds_nothing_wrong_with_a_unit(unit, tmp_path):
    text = unit.read_text().replace("/opt/sorc/bin", str(Path(sys.executable).parent))
    (installed := tmp_path / unit.name.replace("@", "@dairy")).write_text(text)
    command = [system_tool("systemd-analyze"), "verify", installed]
    result = subprocess.run(command, capture_output=True, text=True)
    assert (result.returncode, installed.name in result.stderr) == (0, False), result.stderr
    (start,) = (line for line in text.splitlines() if line.startswith("ExecStart="))
    assert invoke("sorc", *shlex.split(start)[1:], "--help").exit_code == 0


@pytest.mark.parametrize("service", ["run", "market", "gateway"])
def test_a_service_says_that_it_is_ready_and_feeds_the_watchdog(
    service, systemd, tmp_path, processes
):
    path = write_scenario(tmp_path, market={"address": free_address()})
    if service == "gateway":
        text = (ROOT / "examples/modbus.toml").read_text()
        for port in (50101, 5020):
            assert f'127.0.0.1:{port}"' in text
            text = text.replace(f'127.0.0.1:{port}"', f'{free_address()}"')
        path.write_text(text)
    processes.start("sorc", service, path)
    assert [systemd.recv(99) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]


async def test_a_dispatch_that_hangs_starves_the_watchdog(systemd, tmp_path, monkeypatch):
    async def is_fed(within):
        systemd.settimeout(within.total_seconds())
        try:
            return bool(await asyncio.to_thread(systemd.recv, 99))
        except TimeoutError:
            return False

    lease = timedelta(seconds=1)
    fast = scenario(tmp_path, controller={"dispatch_every": "0.1s", "lease": "1s"})
    async with run_controller(fast) as running:
        began = await eventually(lambda: running.controller.status().dispatched_at)
        while running.controller.status().dispatched_at - began < 2 * lease:
            assert await is_fed(30 * lease)

        release = asyncio.Event()
        monkeypatch.setattr(Controller, "_commit", lambda *_: release.wait())
        async with asyncio.timeout(30):
            while await is_fed(lease):
                pass
        release.set()
        assert await is_fed(30 * lease)


def settings_of(service):
    lines = (ROOT / f"deploy/systemd/sorc-{service}.service").read_text().splitlines()
    return dict(line.split("=", 1) for line in lines if "=" in line and line[0] != "#")


def test_the_controller_can_reach_a_ray_nodes_sockets_and_logs():
    settings = settings_of("controller")
    assert settings.get("PrivateTmp", "no") == "no"
    assert "/tmp" in settings["ReadWritePaths"].split()


@pytest.mark.parametrize("service", ["controller", "market"])
@pytest.mark.parametrize(("uptime_s", "pauses"), [(20, 3), (900, 0)])
def test_a_service_waits_for_the_clock_but_only_just_after_a_boot(
    service, uptime_s, pauses, tmp_path
):
    """The clock is set during the third pause."""
    (tmp_path / "uptime").write_text(f"{uptime_s}.25 1.00\n")
    (paused := tmp_path / "paused").touch()
    answer = "grep -q xxx paused && echo NTPSynchronized=yes || echo NTPSynchronized=no"
    for name, script in (("sleep", "printf x >> paused"), ("timedatectl", answer)):
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    line = settings_of(service)["ExecStartPre"].removeprefix("-").replace("$$", "$")
    command, path = shlex.split(line.replace("/proc/", "")), f"{tmp_path}:/usr/bin:/bin"
    subprocess.run(command, cwd=tmp_path, env={"PATH": path}, check=True, timeout=20)
    assert len(paused.read_text()) == pauses
