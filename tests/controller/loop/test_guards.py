"""What keeps the loop safe when leases, clocks, readings or its own code go wrong."""

from datetime import timedelta

import pytest
from pytest import approx

from controller.devices.battery import BATTERY
from controller.devices.meters import MeterReading
from controller.devices.orc import ORC
from controller.field.endpoint.endpoint import Endpoint
from controller.inputs.series.series import Timeline
from controller.loop.identity import Identity
from controller.loop.orders import Action, Order, Orders
from controller.loop.recorder import PushedSeries, Recorder
from controller.loop.status import AlarmKind, Mode
from tests.support.field import BIG_BATTERY
from tests.support.rig import NOON, Rig, misread
from tests.support.scenarios import ORC_PLANT, scenario

pytestmark = pytest.mark.usefixtures("solving_in_place")

HOUR = timedelta(hours=1)
SITE = {"name": "a", "demand_kw": 3, "battery": BIG_BATTERY}


@pytest.fixture
def rig(tmp_path, workers):
    return Rig(scenario(tmp_path, SITE), workers)


def is_leased(rig):
    return rig.endpoint.control(BATTERY).leased


async def test_a_steady_setpoint_is_renewed_before_its_lease_lapses(rig):
    settings = rig.scenario.controller
    for _ in range(2 * settings.lease // settings.dispatch_every):
        await rig.tick()
        assert is_leased(rig)


async def test_a_setpoint_that_the_endpoint_has_lost_is_sent_again_at_once(rig):
    await rig.tick()
    restarted = Endpoint("a", rig.plant, rig.clock)
    rig.endpoint = rig.community.endpoints[0] = rig.site.commander.link = restarted
    assert not is_leased(rig)
    await rig.tick()
    assert is_leased(rig)


async def test_a_pause_releases_a_lease_from_before_a_restart(rig):
    rig.restart(identity := Identity("ours"))
    await rig.tick()
    rig.restart(identity)
    rig.controller.take_order(Order(rig.clock.now(), "", "a", Action.PAUSE))
    assert is_leased(rig)
    await rig.tick()
    assert not is_leased(rig)


async def test_a_command_is_on_record_before_the_device_has_it(rig):
    class Witness(Recorder):
        noted, leased_when_written = False, None

        def note_command(self, *_):
            self.noted = True

        async def commit(self, now, *_, **__):
            if self.noted and self.leased_when_written is None:
                self.leased_when_written = is_leased(rig)

    rig.restart(journal=(journal := Witness()))
    await rig.tick()
    assert (journal.leased_when_written, is_leased(rig)) == (False, True)


async def test_a_site_whose_dispatch_fails_goes_safe_and_the_others_go_on(tmp_path, workers):
    rig = Rig(scenario(tmp_path, SITE, SITE | {"name": "b"}), workers)
    await rig.tick()
    rig.site.decide = lambda _: {}["a fault in the code"]
    await rig.tick()
    assert [site.mode for site in rig.controller.status().sites] == [Mode.SAFE, Mode.PLAN]
    assert not is_leased(rig)


async def test_a_price_for_all_leaves_a_sites_own_tariff_alone(tmp_path, workers):
    own = SITE | {"name": "b", "grid": {"buy_per_kwh": 0.2}}
    rig = Rig(scenario(tmp_path, SITE, own), workers)
    prices = Timeline.regular(NOON.timestamp(), 3600, [0.9] * 4)
    rig.controller.take_series(PushedSeries(NOON, "", "buy_per_kwh", prices))
    await rig.tick()
    plans = (site.planner.latest for site in rig.controller.sites.values())
    assert [plan.policy.inputs.buy_per_kwh[0] for plan in plans] == approx([0.9, 0.2])


def test_a_clock_that_is_set_back_does_not_prolong_an_override():
    orders = Orders()
    orders.take(Order(NOON, "", "a", Action.OVERRIDE, BATTERY, 1.0, NOON + HOUR))
    assert list(orders.overrides(NOON)) == [BATTERY]
    assert orders.overrides(NOON - HOUR) == orders.overrides(NOON) == {}


async def test_a_jump_of_the_clock_does_not_count_as_an_orcs_running_time(tmp_path, workers):
    rig = Rig(scenario(tmp_path, {"name": "a", "demand_kw": 5, **ORC_PLANT}), workers)
    await rig.tick(3)
    rig.clock.set(rig.clock.now() + HOUR)
    await rig.tick()
    state = rig.site.snapshot(rig.clock.now()).conditions.state
    assert state.orc_running
    assert state.orc_since < HOUR / 10


async def test_readings_count_again_at_once_after_the_clock_is_set_back(rig):
    await rig.tick()
    earlier = NOON - HOUR
    assert rig.controller.take("a", MeterReading(earlier, 1.0), None, earlier)


async def test_a_reading_from_the_future_does_not_push_out_a_good_one(rig):
    await rig.tick()
    now = rig.clock.now()
    assert not rig.controller.take("a", MeterReading(now + HOUR, 1.0), None, now)
    assert rig.site.snapshot(now).conditions


async def test_an_old_power_is_not_passed_off_as_new(rig):
    await rig.tick()
    now = rig.clock.now()
    assert not rig.controller.take("a", MeterReading(now, None), None, now)


async def test_the_loop_asks_a_battery_no_more_than_it_says_it_can_give(rig):
    misread(rig, BATTERY, discharge_limit_kw=1.0)
    await rig.tick(2)
    asked_kw = {each.device: each.setpoint_kw for each in rig.status.devices}
    assert asked_kw[BATTERY] == approx(1)


async def test_an_orc_that_has_tripped_is_an_alarm_and_is_asked_for_nothing(tmp_path, workers):
    rig = Rig(scenario(tmp_path, {"name": "a", "demand_kw": 5, **ORC_PLANT}), workers)
    misread(rig, ORC, tripped=True)
    await rig.tick(2)
    assert AlarmKind.TRIPPED in rig.alarms()
    assert {each.device: each.setpoint_kw for each in rig.status.devices}[ORC] == 0
