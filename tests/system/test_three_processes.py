import re
import subprocess

import pytest
from pytest import approx

from tests.support.plcs import example_map
from tests.support.processes import answer, free_address, invoke, until
from tests.support.reference import system_tool
from tests.support.scenarios import write_scenario, write_toml


def battery_kw(map_path):
    points = answer("sorc", "gateway", map_path, "--commission").get("points", [])
    return next((p["value"] for p in points if p["point"] == "battery.read.power_kw"), None)


@pytest.mark.long
@pytest.mark.parametrize("protocol", ["modbus", "opcua"])
def test_controller_gateway_and_plc_survive_each_being_killed(tmp_path, processes, protocol):
    document = example_map(protocol, watchdog="3s") | {"poll_every": "0.25s"}
    map_path, listen = write_toml(tmp_path / "map.toml", document), free_address()
    battery = {"capacity_kwh": 20, "charge_kw": 10, "discharge_kw": 10}
    site = {"name": "dairy", "endpoint": document["listen"], "battery": battery}
    settings = {"listen": listen, "dispatch_every": "0.5s", "lease": "6s"}
    commands = {
        "plc": ("sorc-sim", "plc", map_path),
        "gateway": ("sorc", "gateway", map_path),
        "controller": ("sorc", "run", write_scenario(tmp_path, site, controller=settings)),
    }
    running = {"plc": processes.start(*commands["plc"])}
    until(lambda: battery_kw(map_path) == 0)
    running |= {name: processes.start(*commands[name]) for name in ("gateway", "controller")}
    order = ("--site", "dairy", "--device", "battery", "--kw", -2.5, "--for", "1h")
    until(lambda: answer("sorc", "override", listen, *order))

    for name, command in commands.items():
        until(lambda: battery_kw(map_path) == approx(-2.5))
        running[name].kill()
        running[name].wait()
        if name == "plc":
            until(lambda: answer("sorc", "status", listen)["sites"]["dairy"]["mode"] == "safe")
        else:
            until(lambda: battery_kw(map_path) == 0, seconds=15)
        running[name] = processes.start(*command)
    until(lambda: battery_kw(map_path) == approx(-2.5))
    assert [process.poll() for process in running.values()] == [None] * 3


@pytest.mark.long
def test_mbpoll_reads_the_controllers_setpoint_from_the_registers(tmp_path, processes):
    mbpoll, document, listen = system_tool("mbpoll"), example_map("modbus"), free_address()
    map_path, faults = write_toml(tmp_path / "map.toml", document), free_address()
    battery = {"capacity_kwh": 20, "charge_kw": 2.5, "discharge_kw": 10, "end_value_per_kwh": 9}
    site = {"name": "dairy", "endpoint": document["listen"], "battery": battery}
    settings = {"listen": listen, "dispatch_every": "0.5s", "lease": "9s"}
    processes.start("sorc-sim", "plc", map_path, "--listen", faults)
    processes.start("sorc", "gateway", map_path)
    processes.start("sorc", "run", write_scenario(tmp_path, site, controller=settings))

    def registers():
        host, port = document["modbus"]["address"].split(":")
        options = ["-1", "-0", "-t", "4:hex", "-r", "3", "-c", "2", "-p", port]
        polled = subprocess.run([mbpoll, *options, host], capture_output=True, text=True)
        return re.findall(r"\]:\s+(0x\w+)", polled.stdout)

    until(lambda: registers() == ["0xF63C", "0x0001"])
    assert invoke("sorc-sim", "fault", faults, "dropout", "--device", "meter").exit_code == 0
    until(lambda: registers() == ["0x0000", "0x0000"])
