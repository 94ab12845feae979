"""A scheme's keys, and Italy's premium as the scenario gives it."""

from datetime import UTC, datetime

import numpy as np
import pytest
from pytest import approx

from controller.runtime.errors import InputError
from solver.market.schemes import Meters, allocate
from tests.support.reference import ROOT
from tests.support.scenarios import BATTERY, ORC_PLANT, scenario

ITALY = {"name": "italy", "region": "north", "zonal_per_kwh": 0.15}
RATES = (ROOT / "controller/inputs/scenario/presets/italy.toml").read_text()
PV, SHOP = {"pv": {"available_kw": 100}}, {"name": "shop"}
REFUND = 10.57


def premium(folder, plant, shop=SHOP, year=2026, **preset):
    """In euros, for an hour in which the plant exports 10 kWh and the shop imports 6."""
    market = {"scheme": "premium", "preset": ITALY | preset}
    community = scenario(folder, {"name": "plant"} | plant, shop, market=market)
    edges_s = datetime(year, 6, 1, tzinfo=UTC).timestamp() + np.array([0, 3600])
    meters = Meters(["plant", "shop"], np.array([[0.0], [6.0]]), np.array([[10.0], [0.0]]))
    return allocate(community.scheme, community.rates(edges_s), meters).premium.sum()


def test_northern_pv_earns_the_regions_bonus_and_an_orc_does_not(tmp_path):
    assert premium(tmp_path, PV) == approx(0.72 + 0.063, abs=5e-4)
    assert premium(tmp_path, ORC_PLANT) == approx(0.66 + 0.063, abs=5e-4)


@pytest.mark.parametrize(
    ("plant", "preset", "per_mwh"),
    [
        ({"kw": 200}, {}, 80 + 30 + 10),
        ({"kw": 201}, {}, 70 + 30 + 10),
        ({"kw": 1000}, {}, 60 + 30 + 10),
        ({"kw": 1001}, {}, 0),
        ({}, {"region": "centre"}, 114),
        ({}, {"region": "south"}, 110),
        ({}, {"zonal_per_kwh": -0.01}, 120 + 10),
        ({}, {"zonal_per_kwh": 0.3}, 80 + 10),
        ({"grant": 0.2}, {}, 120 * 0.75),
        ({"grant": 0.41}, {}, 0),
    ],
)
def test_the_premium_follows_size_region_price_and_grant(tmp_path, plant, preset, per_mwh):
    assert premium(tmp_path, PV | {"plant": plant}, **preset) == approx(0.006 * (per_mwh + REFUND))


def test_a_household_is_exempt_from_a_grants_cut(tmp_path):
    home = SHOP | {"grant_exempt": True}
    assert premium(tmp_path, PV | {"plant": {"grant": 0.4}}, home) == approx(0.006 * (120 + REFUND))


def test_rates_hold_from_their_date(tmp_path):
    later = RATES.replace("since = 2024", "since = 2026").replace("mwh = 10.57", "mwh = 8.22")
    (tmp_path / "rates.toml").write_text(later + RATES)
    assert premium(tmp_path, PV, year=2025, rates="rates.toml") == approx(0.006 * (120 + REFUND))
    assert premium(tmp_path, PV, year=2026, rates="rates.toml") == approx(0.006 * (120 + 8.22))
    with pytest.raises(InputError, match="the rates begin on 2024-01-01"):
        premium(tmp_path, PV, year=2023, rates="rates.toml")


def test_only_a_plants_exports_count_and_its_battery_buys_nothing(tmp_path):
    sites = {"name": "plant", "battery": BATTERY} | PV, SHOP | {"battery": BATTERY}
    community = scenario(tmp_path, *sites, market={"scheme": "premium", "premium_per_kwh": 0.1})
    assert community.scheme.plants == (("plant",),)
    assert [member.site.battery.grid_charging for member in community.members] == [False, True]


@pytest.mark.parametrize(
    ("market", "site", "message"),
    [
        ({"price_per_kwh": 0.1}, {}, "has no effect while members trade"),
        ({"scheme": "pro-rata"}, {}, "needs price_per_kwh"),
        ({"scheme": "premium"}, {}, "either premium_per_kwh or a preset"),
        ({"scheme": "static", "price_per_kwh": 0.1}, {"share": 25}, "shares add up to 25"),
        ({"scheme": "premium", "preset": ITALY}, {}, "no site has a generator"),
        ({"scheme": "premium", "preset": ITALY | {"region": "nord"}}, PV, "have no 'nord'"),
        ({"scheme": "premium", "preset": ITALY | {"rates": "none.toml"}}, PV, "none.toml"),
        ({"scheme": "premium", "preset": ITALY, "division": {"members": 0.5}}, PV, "add up to 1"),
        (
            {"scheme": "premium", "preset": ITALY},
            PV | {"battery": BATTERY | {"grid_charging": True}},
            "bought energy earns no premium",
        ),
    ],
)
def test_keys_that_do_not_fit_the_scheme_are_refused(tmp_path, market, site, message):
    with pytest.raises(InputError, match=message):
        scenario(tmp_path, SHOP | site, market=market)
