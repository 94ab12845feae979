from datetime import timedelta

import numpy as np
from pytest import approx

from controller.devices.battery import BatteryDevice
from controller.devices.meters import METER
from simulators.runs.community import SimulatedCommunity
from tests.support.rig import NOON
from tests.support.scenarios import BATTERY, ORC_PLANT, scenario


async def test_energy_balances_close_under_any_setpoints(tmp_path):
    rng = np.random.default_rng(0)
    site = {
        "name": "all",
        "demand_kw": [1, 6, 0, 3],
        "collector": ORC_PLANT["collector"] | {"irradiance_w_m2": [0, 900, 300, 0]},
        "orc": ORC_PLANT["orc"],
        "tank": {"capacity_kwh": 40, "initial_kwh": 10, "loss_per_hour": 0.05},
        "pv": {"available_kw": [0, 4, 2, 0]},
        "battery": BATTERY | {"charge_efficiency": 0.9, "discharge_efficiency": 0.8},
    }
    loaded = scenario(tmp_path, site)
    community = SimulatedCommunity(loaded, loaded.horizon(NOON))
    (plant,), demand_kwh = community.sites, 0
    for _ in range(500):
        for device in plant.ratings:
            await plant.write(device, rng.uniform(-8 if device == BatteryDevice() else 0, 8), None)
        now = community.clock.now()
        minutes = int(rng.integers(1, 61 - now.minute))
        demand_kwh += site["demand_kw"][now.hour % 4] * minutes / 60
        community.clock.advance(timedelta(minutes=minutes))
        readings = [plant.read(device) for device in (*plant.ratings, METER)]
        assert round(sum(reading.power_kw for reading in readings), 9) in site["demand_kw"]
        assert 0 <= plant.battery.level_kwh <= 10 + 1e-9
        assert 0 <= plant.loop.level_kwh <= 40 + 1e-9

    kwh, heat = plant.totals(), plant.loop.account
    battery_kwh = kwh["discharge_kw"] - kwh["charge_kw"]
    assert min(heat.defocused_kwh, heat.lost_kwh, heat.used_kwh, plant.battery.lost_kwh) > 1
    made_kwh = kwh["orc_kw"] + kwh["pv_kw"] + battery_kwh
    assert kwh["import_kw"] - kwh["export_kw"] + made_kwh == approx(demand_kwh)
    assert 5 - battery_kwh - plant.battery.lost_kwh == approx(plant.battery.level_kwh)
    gone_kwh = heat.defocused_kwh + heat.lost_kwh + kwh["orc_kw"] / 0.1
    assert 10 + heat.available_kwh - gone_kwh == approx(plant.loop.level_kwh, abs=1e-3)
