"""Each scheme's bills, from meter files through `sorc settle` to `sorc statement`."""

import numpy as np
import pytest
from pytest import approx

from tests.support.books import HOUR, Books
from tests.support.rig import NOON
from tests.support.settling import PREMIUM, PRO_RATA, START, STATIC, Office

pytestmark = pytest.mark.usefixtures("either_store", "solving_in_place")

ITALY = {"scheme": "premium", "preset": {"name": "italy", "region": "north", "zonal_per_kwh": 0.15}}
HALVES = {"roof": {}, "small": {"share": 0.5}, "large": {"share": 0.5}}
PAIR = {"roof": {}, "home": {}}


def booked(folder, sites, market, *net_kwh, **options):
    """One step with these readings, and one in which nothing flows."""
    office = Office(folder, sites, market, **options)
    office.receive({site: [kwh, 0] for site, kwh in zip(sites, net_kwh, strict=True)})
    office.settle("--book")
    return office


@pytest.mark.parametrize(
    ("market", "taken_kwh", "exported_kwh"), [(PRO_RATA, [1, 9], 0), (STATIC, [2, 5], 3)]
)
def test_ten_kwh_are_divided_between_two_and_eighteen(tmp_path, market, taken_kwh, exported_kwh):
    roof, *others = booked(tmp_path, HALVES, market, -10, 2, 18).statements().values()
    assert [each["shared_import_kwh"] for each in others] == taken_kwh
    assert float(roof["grid"]) == approx(-0.05 * exported_kwh)
    assert float(roof["shared_export"]) == approx(-0.15 * (10 - exported_kwh))
    assert float(others[1]["total"]) == approx(0.15 * taken_kwh[1] + 0.3 * (18 - taken_kwh[1]))


@pytest.mark.parametrize(("technology", "premium"), [("pv", 0.72), ("orc", 0.66)])
def test_a_northern_plant_earns_italys_premium_and_refund(tmp_path, technology, premium):
    sites = PAIR | {"roof": {"plant": {"kw": 100, "technology": technology}}}
    office = booked(tmp_path, sites, ITALY, -10, 6)
    earned = premium + 6 * 0.01057
    assert office.column("premium") == approx([-earned / 2] * 2)
    assert office.column("grid") == approx([-0.5, 1.8])
    assert office.balances()[START.timestamp(), "premium"] == round(-earned * 1e6)


@pytest.mark.parametrize(
    ("wheeling", "saving"), [(0.08 * 0.43, 0.456), (0.08 * 0.6, 0.32)], ids=["Austria", "Swiss"]
)
def test_a_lower_network_charge_is_the_members_saving(tmp_path, wheeling, saving):
    market, grid = PRO_RATA | {"wheeling_per_kwh": wheeling}, {"buy_per_kwh": 0.15 + 0.08}
    assert booked(tmp_path, PAIR, market, -10, 10, grid=grid).column("saving")[1] == approx(saving)


def test_whole_german_network_charges_come_on_top_of_the_price(tmp_path):
    office = booked(tmp_path, PAIR, PRO_RATA | {"wheeling_per_kwh": 0.18}, -10, 10)
    assert office.statements()["home"]["total"] == "3.300000"


def test_the_premium_nets_an_hour_and_is_divided_by_the_rule(tmp_path):
    division = {"producers": 0.5, "consumers": 0.2, "members": 0.3}
    office = Office(tmp_path, PAIR | {"idle": {}}, PREMIUM | {"division": division}, minutes=15)
    office.receive({"roof": [-10, 0, 0, 0, -5, 0, 0, 0], "home": [0, 0, 0, 6, 0, 0, 0, 0]})
    office.receive({"idle": [0] * 8}).settle("--book")
    assert office.column("premium") == approx([-0.6 * part for part in (0.6, 0.3, 0.1)])
    assert "on whole hours" in office.refusal("--from", "2026-06-01T12:15")
    office.receive({"home": [0, 0, 0, 8, 0, 0, 0, 0]}).settle("--book")
    assert office.statements()["roof"]["lines"][0]["shared_export_kwh"] == 8


def test_a_correction_is_priced_as_the_step_was(tmp_path):
    office = booked(tmp_path, PAIR, PRO_RATA, -10, 4)
    assert office.settle()["steps_on_earlier_rules"] == 0
    for kwh, market in ((5, PRO_RATA | {"price_per_kwh": 0.25}), (6, PREMIUM), (7, {})):
        office.edit(market)
        assert office.receive({"home": [kwh, 0]}).settle("--book")["steps_on_earlier_rules"] == 2
        assert office.column("total")[1] == approx(0.15 * kwh)


def test_a_tariff_that_was_changed_after_booking_is_kept_and_pointed_out(tmp_path):
    office = booked(tmp_path, PAIR, PRO_RATA, -1, 4)
    before = office.column("total")
    office.tables["grid"] = {"buy_per_kwh": 0.35}
    office.edit(PRO_RATA)
    assert office.settle("--book")["steps_on_earlier_rules"] == 2
    assert office.column("total") == before


def test_a_missing_rate_is_named(tmp_path):
    (tmp_path / "price.csv").write_text("time,eur\n2026-06-01T11:00Z,0.1\n2026-06-01T12:00Z,0.1\n")
    office = Office(tmp_path, PAIR, PRO_RATA | {"price_per_kwh": {"file": "price.csv"}})
    refusal = office.receive({"roof": [-1, -1], "home": [1, 1]}).refusal()
    assert "(price.csv): has no value for the step from 2026-06-01 13:00 UTC" in refusal


@pytest.mark.long
@pytest.mark.parametrize("market", [PRO_RATA, STATIC, PREMIUM], ids=lambda each: each["scheme"])
def test_random_readings_balance_whatever_their_order_and_history(tmp_path, market, either_store):
    random, market = np.random.default_rng(20), market | {"wheeling_per_kwh": 0.031}
    sites = {name: {"share": 1 / 7} for name in "abcdefg"}
    first, last = random.uniform(0, 9, (2, 7, 24, 2)).round(3) * (
        random.random((2, 7, 24, 2)) < 0.5
    )
    offices = []
    for order, history, store in ((1, [first, last], either_store), (-1, [last], None)):
        (folder := tmp_path / str(order)).mkdir()
        members = dict([*sites.items()][::order])
        offices.append(office := Office(folder, members, market, 15, controller={"store": store}))
        for table in history:
            office.receive(
                {s: list(map(tuple, t)) for s, t in zip(sites, table.tolist(), strict=True)}
            )
            office.settle("--book")
    statements, balances = offices[0].statements(), offices[0].balances()
    assert statements == offices[1].statements()
    assert {micros for (_, account), micros in balances.items() if account == "pool"} == {0}
    outside = sum(m for (_, account), m in balances.items() if not account.startswith("site:"))
    assert sum(offices[0].column("total")) == approx(outside / 1e6, abs=1e-9)
    taken, given = (
        np.array([[line[f"shared_{way}_kwh"] for line in s["lines"]] for s in statements.values()])
        for way in ("import", "export")
    )
    assert (np.stack([taken, given], axis=-1) <= last + 1e-6).all()
    hourly = [each.sum(axis=0).reshape(-1, 4).sum(axis=1) for each in (taken, given)]
    assert hourly[0] == approx(hourly[1], abs=1e-4)
    assert hourly[0].min() > 1


@pytest.mark.long
@pytest.mark.parametrize(("market", "per_kwh"), [(PRO_RATA, 0.15), (PREMIUM, 0.3 - 0.05)])
async def test_a_controller_books_each_step_under_the_scheme(tmp_path, market, per_kwh):
    books = Books(tmp_path)
    books.edit(market=market, horizon={"step": "15min"})
    await books.run(1.5 * HOUR)
    assert books.billed() == approx((15, 15 * per_kwh))
    settled = [line for line in books.statement()["lines"] if line["alone"]]
    assert [line["shared_import_kwh"] for line in settled] == approx([2.5] * 6)
    assert [line["provisional"] for line in settled] == [False] * 4 + [market is PREMIUM] * 2


@pytest.mark.long
async def test_a_step_waits_until_its_rate_is_published(tmp_path):
    books, prices = Books(tmp_path), tmp_path / "price.csv"
    for hours, billed_kwh in ((1, 10), (4, 30)):
        rows = (f"{(NOON + hour * HOUR).isoformat()},0.2\n" for hour in range(-2, hours))
        prices.write_text("".join(["time,price (EUR/kWh)\n", *rows]))
        books.edit(market=PRO_RATA | {"price_per_kwh": {"file": prices.name}})
        await books.run(2 * HOUR if hours == 1 else HOUR)
        assert books.billed() == approx((billed_kwh, 0.2 * billed_kwh))
