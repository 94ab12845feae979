from datetime import timedelta
from statistics import stdev

import pytest
from pytest import approx

from controller.devices.battery import BatteryDevice
from controller.devices.kinds import device_called
from controller.devices.meters import METER
from controller.devices.orc import ORC
from controller.devices.pv import PV
from controller.field.endpoint.backend import DeviceError
from controller.runtime.errors import InputError
from controller.runtime.security.transport import LOOPBACK_ONLY
from simulators.faults.faults import Fault
from simulators.plant.serving import run_plant
from tests.support.plcs import Bench, bench, example_map
from tests.support.processes import eventually, free_address
from tests.support.rig import Rig
from tests.support.scenarios import BATTERY, ORC_PLANT, scenario, write_toml

SITE = {"name": "a", "demand_kw": 4, "battery": BATTERY, **ORC_PLANT}


def plant_with(folder, **simulator):
    rig = Rig(scenario(folder, SITE | {"simulator": simulator}), None)

    def after(seconds, device):
        rig.clock.advance(timedelta(seconds=seconds))
        return rig.plant.read(device_called(device, rig.plant.devices))

    return rig.plant, after


def test_an_orc_warms_up_lags_and_trips_when_it_is_starved(tmp_path):
    plant, after = plant_with(
        tmp_path, orc_warm_up="60s", orc_response="10s", orc_trip_lasts="5min"
    )
    plant.set_power(ORC, 5)
    assert (after(59, "orc").power_kw, after(0, "orc").running) == (0, True)
    assert after(11, "orc").power_kw == approx(5 * 0.632, abs=0.01)
    plant.faults.inject(Fault(kind="cloud", lasts="10s"))
    assert after(5, "orc").tripped
    assert after(290, "orc").tripped
    assert not after(11, "orc").tripped


def test_a_battery_derates_near_its_limits(tmp_path):
    plant, after = plant_with(tmp_path, battery_derating=0.2)
    plant.set_power(BatteryDevice(), -5)
    full = [after(60, "battery") for _ in range(70)][-1]
    assert full.charge_limit_kw == approx(5 * (10 - full.level_kwh) / 2)
    assert -2 < full.power_kw == -full.charge_limit_kw


def test_sensors_are_noisy_and_late(tmp_path):
    plant, after = plant_with(tmp_path, sensor_noise=0.05, sensor_delay="2s")
    readings = [after(1, "meter") for _ in range(300)]
    assert readings[1] is None
    assert plant.catch_up() - readings[-1].time == timedelta(seconds=2)
    assert stdev(each.power_kw for each in readings[2:]) == approx(0.2, rel=0.2)


async def test_faults_begin_and_end(tmp_path):
    plant, after = plant_with(tmp_path)
    before = after(0, "weather")
    for kind, device in (("freeze", "weather"), ("sign_flip", "meter"), ("refusal", "orc")):
        plant.faults.inject(Fault(kind=kind, device=device, lasts="10s"))
    assert (after(5, "weather"), after(0, "meter").power_kw) == (before, -4)
    with pytest.raises(DeviceError):
        await plant.write(ORC, 3, 60)
    assert after(5, "weather") != before
    assert after(0, "meter").power_kw == 4


async def test_a_timeline_is_checked_and_played(tmp_path):
    loaded = scenario(tmp_path, SITE | {"endpoint": free_address()})
    fault = {"at": "0.2s", "kind": "trip", "lasts": "1h"}
    path = write_toml(tmp_path / "faults.toml", {"faults": [fault]})
    async with run_plant(loaded, None, LOOPBACK_ONLY, path) as (endpoint,):
        await eventually(lambda: endpoint.backend.read(ORC).tripped)
    write_toml(path, {"faults": [fault | {"device": "meter"}]})
    with pytest.raises(InputError, match=r"faults\[0\].device: trip cannot strike meter"):
        async with run_plant(loaded, None, LOOPBACK_ONLY, path):
            pass


@pytest.mark.parametrize(
    ("real", "meter_kw"), [(["battery"], 4 - 3 + 2), (["battery", "meter"], 9)]
)
async def test_real_and_simulated_devices_share_one_bus(tmp_path, real, meter_kw):
    document = example_map("modbus")
    simulator = {"real": dict.fromkeys(real, document["listen"])}
    loaded = scenario(tmp_path, SITE | {"endpoint": free_address(), "simulator": simulator})
    async with (
        bench(tmp_path, document) as hardware,
        run_plant(loaded, None, LOOPBACK_ONLY) as (endpoint,),
    ):
        mixed = Bench(endpoint.backend, None, endpoint)
        await mixed.tell(3, ORC)
        await mixed.tell(-2, lease_s=5)
        await eventually(lambda: hardware.plant.battery.setpoint_kw == -2)
        await eventually(lambda: mixed.read(METER).power_kw == approx(meter_kw))
        with pytest.raises(ValueError, match="cannot strike battery"):
            mixed.plant.faults.inject(Fault(kind="sign_flip", device="battery", lasts="1s"))
        await eventually(lambda: hardware.raws() == [0, 0])


def test_a_meters_value_is_old_and_its_time_is_not(tmp_path):
    plant, after = plant_with(tmp_path, meter_every="7s", meter_late="1s")
    after(3, "meter")
    plant.set_power(BatteryDevice(), 3)
    assert [after(1, "meter").power_kw for _ in range(6)] == [4, 4, 4, 4, 1, 1]
    assert (after(0, "meter").time, after(0, "battery").power_kw) == (plant.catch_up(), 3)


def test_a_late_value_does_not_depend_on_how_often_it_is_read(tmp_path):
    plant, after = plant_with(tmp_path, device_late="10s")
    after(0, "battery")
    plant.set_power(BatteryDevice(), 3.6)
    assert after(1000, "battery").level_kwh == approx(5 - 0.990)


def test_a_battery_has_a_dead_time_a_deadband_and_a_standby_drain(tmp_path):
    traits = {"battery_dead_time": "2.5s", "battery_deadband_kw": 0.1, "battery_standby_kw": 0.03}
    plant, after = plant_with(tmp_path, **traits)
    plant.set_power(BatteryDevice(), 3.6)
    assert [after(seconds, "battery").power_kw for seconds in (2.4, 0.2, 7.4)] == [0, 3.6, 3.6]
    plant.set_power(BatteryDevice(), 0.09)
    idle = after(3590, "battery")
    assert (idle.power_kw, idle.level_kwh) == (0, approx(5 - 0.01 - 0.03))


async def test_an_inverter_sleeps_in_the_dark_and_may_keep_the_sun_to_itself(tmp_path):
    traits = {"pv_sleeps": True, "pv_reports_available": False}
    site = {"name": "a", "pv": {"available_kw": [2, 0, 0, 0]}, "simulator": traits}
    rig = Rig(scenario(tmp_path, site), None)
    assert rig.plant.read(PV).measurements() == {"power_kw": 2}
    rig.clock.advance(timedelta(hours=1))
    assert rig.plant.read(PV) is None
    with pytest.raises(DeviceError):
        await rig.plant.write(PV, 1, 60)


@pytest.mark.parametrize(
    ("kind", "reported_kw", "true_kw"),
    [("deaf", 1, 1), ("lie", 4, 1), ("derate", 2.5, 2.5), ("stuck", 1, 4)],
)
def test_a_device_that_does_not_obey_or_does_not_say(tmp_path, kind, reported_kw, true_kw):
    plant, after = plant_with(tmp_path)
    plant.set_power(BatteryDevice(), 1)
    after(1, "battery")
    plant.faults.inject(Fault(kind=kind, device="battery", lasts="10s", shade=0.5))
    plant.set_power(BatteryDevice(), 4)
    reading = after(5, "battery")
    assert (reading.power_kw, reading.time) == (reported_kw, plant.catch_up())
    assert 4 - plant.metered().power_kw == true_kw
    assert (after(6, "battery").power_kw, plant.metered().power_kw) == (4, 0)
