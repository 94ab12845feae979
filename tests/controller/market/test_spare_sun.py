"""The grid pays nothing, so an ORC that costs 0.02 a kWh would let its sun go."""

import pytest
from pytest import approx

from controller.market.wire import decode_bid, encode_bid
from controller.runtime.errors import InputError
from tests.support.processes import invoke_json
from tests.support.reference import case
from tests.support.rig import Rig
from tests.support.scenarios import ORC_PLANT, scenario, write_scenario

pytestmark = pytest.mark.usefixtures("solving_in_place")

UNPAID = {"sell_per_kwh": 0}
FARM = ORC_PLANT | {
    "name": "farm",
    "demand_kw": 1,
    "orc": {"max_kw": 5, "efficiency": 0.1, "cost_per_kwh": 0.02},
}
SHOP = {"name": "shop", "demand_kw": 3}
ROOF = {"name": "roof", "pv": {"available_kw": 1}}


@pytest.mark.parametrize(
    ("farm", "others", "market", "sold_kwh"),
    [
        ({}, [], {}, 3),
        ({}, [ROOF], {}, 2),
        ({"demand_kw": 3.5}, [], {}, 1.5),
        ({"grid": {"export_limit_kw": 2}}, [], {}, 2),
        ({"orc": FARM["orc"] | {"min_kw": 2}}, [], {}, 3),
        (
            {"orc": FARM["orc"] | {"min_kw": 2}},
            [],
            {"pairs": [{"seller": "farm", "buyer": "shop", "limit_kw": 2.5}]},
            2.5,
        ),
        ({}, [], {"wheeling_per_kwh": 0.29}, 0),
    ],
)
def test_a_plan_sells_spare_sun_to_the_demand_that_is_left(
    tmp_path, farm, others, market, sold_kwh
):
    path = write_scenario(tmp_path, FARM | farm, SHOP, *others, grid=UNPAID, market=market)
    plan, alone = (invoke_json("sorc", "plan", path, "--market", m) for m in ("residual", "off"))
    sold = [t["kwh"] for t in plan["trades"] if (t["step"], t["seller"]) == (0, "farm")]
    assert sold == approx([sold_kwh] * bool(sold_kwh))
    assert plan["sites"]["farm"]["export_kw"] == approx([sold_kwh] * 4, abs=1e-4)
    assert plan["status"] == "optimal"
    for name, site in plan["sites"].items():
        assert site["bill"] <= alone["sites"][name]["bill"] + 1e-9


async def test_the_loop_delivers_the_spare_sun_that_it_has_sold(tmp_path, workers):
    rig = Rig(scenario(tmp_path, FARM, SHOP, grid=UNPAID), workers)
    await rig.tick(2)
    trade = rig.controller.trader.clearing.agreement.trades[0]
    assert (trade.kwh, trade.price_per_kwh) == approx((3, 0.16))
    assert rig.plant.metered().power_kw == approx(-3)

    bid = rig.site.planner.bidder(rig.scenario.horizon(rig.clock.now()), workers).alone
    message = encode_bid(bid)
    assert decode_bid(message, "").positions[0].spare.kwh == approx(bid.positions[0].spare.kwh)
    del message.positions[0].spare_per_kwh[:]
    with pytest.raises(InputError, match="spare_per_kwh"):
        decode_bid(message, "")


@pytest.mark.long
def test_the_reference_community_trades_when_the_grid_pays_nothing(tmp_path):
    path = case(tmp_path, "community", unpaid=(r"sell_per_kwh = [^\n]*", "sell_per_kwh = 0"))
    options = ("--start", "2024-07-15", "--steps", 48, "--market")
    off, residual, best = (
        invoke_json("sorc", "plan", path, *options, m)["cost"]
        for m in ("off", "residual", "coordinated")
    )
    assert best <= residual < off - 0.5 * (off - best)
