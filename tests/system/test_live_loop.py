import json
import signal

from pytest import approx

from tests.support.processes import answer, children, free_address, invoke, is_alive, metric, until
from tests.support.scenarios import BATTERY, ORC_PLANT, write_scenario


def test_plant_market_and_controller_as_processes_move_a_battery_and_an_orc(tmp_path, processes):
    listen, metrics, market, dairy, shop = (free_address() for _ in range(5))
    battery = BATTERY | {"charge_kw": 1, "end_value_per_kwh": 0.2}
    path = write_scenario(
        tmp_path,
        {"name": "dairy", "endpoint": dairy, "demand_kw": 1, "battery": battery, **ORC_PLANT},
        {"name": "shop", "endpoint": shop, "demand_kw": 2},
        controller={"listen": listen, "metrics": metrics, "dispatch_every": "0.5s", "lease": "9s"},
        market={"address": market},
    )
    processes.start("sorc-sim", "plant", path)
    processes.start("sorc", "market", path)
    assert until(lambda: answer("sorc", "probe", dairy))["control"] == "safe"
    controller = processes.start("sorc", "run", path, "--log-json")
    until(lambda: answer("sorc", "status", listen))

    until(lambda: metric(metrics, "sorc_site_mode", mode="plan") == 2)
    until(lambda: metric(metrics, "sorc_power_kw", device="orc") == approx(5))
    until(lambda: metric(metrics, "sorc_power_kw", device="battery") == approx(-1))
    until(lambda: metric(metrics, "sorc_level_kwh", device="battery") > 5)
    until(lambda: metric(metrics, "sorc_clearings_total", result="cleared"))
    assert answer("sorc", "probe", dairy)["control"] == "leased"
    assert "running the ORC, charging, exporting" in invoke("sorc", "status", listen).stdout

    workers = children(controller.pid)
    controller.send_signal(signal.SIGTERM)
    assert controller.wait(30) == 0
    assert workers
    assert not any(map(is_alive, workers))
    lines = [json.loads(line) for line in processes.log(controller).splitlines()]
    assert "stopping" in lines[-1]["message"]


def test_a_service_that_is_not_there_is_reported_plainly():
    for command in ("status", "probe"):
        result = invoke("sorc", command, address := free_address())
        assert result.exit_code == 1
        assert f"cannot reach {address}" in result.stderr
