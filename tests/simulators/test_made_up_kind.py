"""A kind of equipment that the source has never heard of: a fuel cell."""

from dataclasses import dataclass, replace

import pytest
from pytest import approx

from controller.devices.device import Device, PowerReading
from controller.devices.kinds import DEVICES
from controller.devices.setpoints import Rating
from simulators.plant.assembly import PARTS
from simulators.plant.part import Flow, Part
from solver.assets import Grid, Site
from solver.dispatch.merit_order import Block, Offer
from solver.dispatch.moment import Controlled, Rank
from tests.support.rig import Rig
from tests.support.scenarios import scenario
from tests.support.sites import battery, by_value, inputs, plan


class FuelCell(Controlled):
    kind, several, doing = "fuel_cell", True, ("burning hydrogen", "")
    columns, flows = ("fuel_cell_kw",), ("fuel_cell_kw", "")

    max_kw: float
    fuel_per_kwh: float

    @property
    def rated_kw(self):
        return 0.0, self.max_kw

    def constrain(self, model):
        power = model.variable(self.key("fuel_cell_kw"), upper=self.max_kw)
        model.power_kw += power
        model.pay(power * self.fuel_per_kwh * model.inputs.hours)

    def replay(self, replay):
        (power,) = self.columns_in(replay.schedule)
        replay.within(f"{self.label}'s output", power, 0, self.max_kw)
        replay.power_kw += power
        replay.running_cost += self.fuel_per_kwh * replay.energy(power)

    def offer(self, moment, guide):
        return Offer(0.0, [Block(self.max_kw, self.fuel_per_kwh)])

    def offer_by_rule(self, moment):
        return Offer(0.0, [Block(self.max_kw, Rank.COSTLY)])


@dataclass(frozen=True)
class FuelCellReading(PowerReading):
    kind = "fuel_cell"


class FuelCellDevice(Device):
    reading, asset = FuelCellReading, FuelCell


class SimulatedFuelCell(Part):
    rating = Rating(0, 3)

    def flow(self, ambient):
        return Flow(self.setpoint_kw)

    def advance(self, hours, ambient):
        return self.flow(ambient)

    def reading(self, now, ambient):
        return FuelCellReading(now, self.setpoint_kw)


CELL = FuelCell(max_kw=3, fuel_per_kwh=0.2)


@pytest.fixture
def registered(monkeypatch):
    monkeypatch.setitem(PARTS, "fuel_cell", SimulatedFuelCell)
    DEVICES.append(FuelCellDevice)
    yield
    DEVICES.remove(FuelCellDevice)


def test_it_is_planned_beside_the_other_kinds():
    planned = plan(Site("a", [CELL, battery()]), demand=[0, 8], buy=[0.3, 0.5])
    assert planned.schedule.fuel_cell_kw == approx([3, 3])
    assert planned.schedule.import_kw == approx([2, 0])
    assert planned.cost == approx(6 * 0.2 + 2 * 0.3)


@pytest.mark.parametrize(
    ("buy", "limit_kw", "told_kw"), [(0.3, 9, 2.5), (0.1, 9, 0), (0.1, 2, 0.5)]
)
def test_it_is_dispatched_on_the_meter_by_price_and_for_a_limit(buy, limit_kw, told_kw):
    site = Site("a", [CELL, Grid(import_limit_kw=limit_kw)])
    assert by_value(site, inputs(demand=1, buy=buy), demand_kw=2.5) == {
        "fuel_cell": approx(told_kw)
    }


async def test_two_of_it_run_through_the_loop_and_reach_the_metrics(tmp_path, workers, registered):
    given = scenario(tmp_path, {"name": "a", "demand_kw": 4})
    cells = [CELL.model_copy(update={"name": "cheap", "fuel_per_kwh": 0.1}), CELL]
    rig = Rig(replace(given, members=(replace(given.members[0], site=Site("a", cells)),)), workers)
    await rig.tick(3)
    assert rig.plant.metered().power_kw == approx(0)
    assert "burning hydrogen (cheap)" in rig.status.reason
    assert 'sorc_power_kw{device="cheap",site="a"} 3.0' in rig.metrics()
    assert 'sorc_power_kw{device="fuel_cell",site="a"} 1.0' in rig.metrics()
    assert rig.alarms() == {}
