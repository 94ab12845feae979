"""ORC plants, and a controller that believes something else of them."""

from tests.support.rig import NOON, Rig
from tests.support.scenarios import scenario

DEXPAND = [[0.80, 55.8], [1.53, 77.4], [2.63, 110.0], [3.42, 134.2]]
"""A measured turbine of the Czech Technical University."""

SUN = [0] * 6 + [60, 210, 400, 590, 750, 870, 930, 920, 850, 720, 550, 360, 170, 40] + [0] * 4
PLANT = {
    "name": "a",
    "demand_kw": [6, 5, 5, 6, 7, 8, 9, 9, 8, 7, 6, 5] * 2,
    "collector": {"area_m2": 300, "efficiency": 0.6, "irradiance_w_m2": SUN},
    "tank": {"capacity_kwh": 300, "loss_per_hour": 0.01},
    "orc": {"max_kw": 10, "efficiency": 0.1},
}


def plant(folder, workers, truth=PLANT, traits=None, learn=True, **wrong):
    """`wrong` has, by table, the keys that the controller believes."""

    def described(site):
        timing = {"dispatch_every": "30min", "lease": "2h", "learn": learn}
        return scenario(
            folder, site, horizon={"steps": 24}, controller=timing, market={"mode": "off"}
        )

    rig = Rig(described(truth | {"simulator": traits or {}}), workers, NOON.replace(hour=0))
    believed = PLANT | {table: PLANT[table] | keys for table, keys in wrong.items()}
    rig.scenario = described({key: each for key, each in believed.items() if key in truth})
    rig.restart()
    return rig
