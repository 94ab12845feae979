"""What a subscriber to a real broker sees of the controller."""

import asyncio
import json
import re
import subprocess
from contextlib import contextmanager

import pytest

from controller.runtime.tasks import in_background
from controller.service.monitoring.home_assistant import Publisher
from controller.service.running import run_controller
from tests.support.field import BIG_BATTERY
from tests.support.mosquitto import broker
from tests.support.processes import eventually, free_address
from tests.support.reference import system_tool
from tests.support.rig import Rig
from tests.support.scenarios import scenario


@contextmanager
def heard(running, folder):
    """Gives a function: the payloads so far on the topics that end so."""
    command = [system_tool("mosquitto_sub"), *running.client_options, "-v", "-t", "#"]
    with (path := folder / "heard").open("w") as file:
        process = subprocess.Popen(command, stdout=file)

    def payloads(end):
        lines = [line.partition(" ") for line in path.read_text().split("\n")[:-1]]
        return [payload for topic, _, payload in lines if topic.endswith(end)]

    try:
        yield payloads
    finally:
        process.kill()
        process.wait()


async def test_home_assistant_can_find_a_site_and_read_each_sensor(tmp_path, workers, monkeypatch):
    monkeypatch.setenv("BROKER_PASSWORD", "secret")
    with broker(tmp_path, login=("sorc", "secret")) as running, heard(running, tmp_path) as on:
        mqtt = {"address": running.address, "username": "sorc", "password_env": "BROKER_PASSWORD"}
        site = {"name": "Müller farm", "demand_kw": 1, "battery": BIG_BATTERY}
        rig = Rig(scenario(tmp_path, site, controller={"mqtt": mqtt | {"every": "0.1s"}}), workers)
        await rig.tick(3)
        publisher = Publisher(rig.scenario.controller.mqtt, tmp_path, rig.controller.status)
        async with in_background(publisher.keep_publishing()):
            config = json.loads((await eventually(lambda: on("/config")))[0])
            state = json.loads((await eventually(lambda: on(config["state_topic"])))[0])
            shown = {
                each["name"]: state[re.search("'(.*)'", each["value_template"])[1]]
                for each in config["components"].values()
            }
            assert config["device"]["name"] == "Müller farm"
            assert (shown["Demand"], shown["battery power"]) == pytest.approx((1, 1))
            assert "command_topic" not in json.dumps(config)

            running.publish("homeassistant/status", "online")
            await eventually(lambda: len(on("/config")) > 1)
        await eventually(lambda: on(config["availability_topic"]) == ["online", "offline"])


@pytest.mark.long
async def test_the_controller_runs_without_its_broker_and_finds_it_later(tmp_path, caplog):
    with broker(tmp_path) as running:
        running.stop()
        site = {"name": "home", "endpoint": free_address()}
        settings = {"mqtt": {"address": running.address, "every": "0.1s"}}
        async with run_controller(scenario(tmp_path, site, controller=settings)):
            await eventually(lambda: "cannot publish" in caplog.text)
            await asyncio.to_thread(running.start)
            with heard(running, tmp_path) as on:
                states = await eventually(lambda: on("sorc/home/state"))
    assert json.loads(states[0])["mode"] == "safe"
