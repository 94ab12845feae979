from datetime import timedelta

import numpy as np
from pytest import approx

from controller.devices.readings import Device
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
    (plant,) = community.sites
    for _ in range(500):
        for device in plant.ratings:
            await plant.write(device, rng.uniform(-8 if device == Device.BATTERY else 0, 8), None)
        community.clock.advance(timedelta(minutes=int(rng.integers(1, 60))))
        readings = [plant.read(device) for device in (*plant.ratings, Device.METER)]
        assert round(sum(reading.power_kw for reading in readings), 9) in site["demand_kw"]
        assert 0 <= plant.battery.level_kwh <= 10 + 1e-9
        assert 0 <= plant.orc.tank_kwh <= 40

    counters, delivered, heat = plant.counters, plant.delivered_kwh, plant.orc.heat
    assert min(heat.defocused_kwh, heat.lost_kwh, heat.used_kwh, plant.battery.lost_kwh) > 1
    assert counters.import_kwh - counters.export_kwh + sum(delivered.values()) == approx(
        counters.demand_kwh
    )
    assert 5 - delivered[Device.BATTERY] - plant.battery.lost_kwh == approx(plant.battery.level_kwh)
    gone_kwh = heat.defocused_kwh + heat.lost_kwh + delivered[Device.ORC] / 0.1
    assert 10 + heat.available_kwh - gone_kwh == approx(plant.orc.tank_kwh, abs=1e-3)
