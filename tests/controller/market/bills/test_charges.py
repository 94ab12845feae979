"""Peak and standing charges on statements."""

import asyncio
from datetime import UTC, datetime
from decimal import Decimal

import pytest

from controller.market.ledger.records import MeterTotal, Source
from solver.inputs import Commodity
from tests.support.books import FARM, HOUR, SHOP, Books
from tests.support.processes import invoke_json

CHARGES = {"peak_per_kw": 4, "peak_floor_kw": 2.5, "standing_per_day": 0.24}
EVENING = datetime(2026, 6, 30, 19, tzinfo=UTC)
"""Three hours before July begins in Brussels."""


@pytest.mark.long
async def test_each_month_pays_for_its_peak_once_however_it_is_cut_or_corrected(
    tmp_path, either_store
):
    books = Books(tmp_path)
    books.edit(FARM, SHOP | {"grid": CHARGES}, timezone="Europe/Brussels")

    def totals(site, *kwh, **keys):
        starts = (EVENING + step * HOUR for step in range(len(kwh)))
        return [
            MeterTotal(site, Commodity.POWER, start, start + HOUR, each, 0, (0.3, 0.05), **keys)
            for start, each in zip(starts, kwh, strict=True)
        ]

    def charged(**period):
        statement = books.statement(**{"until": "2026-08-01"} | period)
        return [Decimal(statement[key]) for key in ("peak", "standing")]

    books.clock.set(EVENING + 6 * HOUR)
    async with books.running():
        market = books.controller.billing._market
        await market.submit_totals(totals("shop", 3, 7, 5, 1, 2) + totals("farm", *[0] * 5))
        assert charged() == [4 * 7 + 4 * Decimal("2.5"), Decimal("0.05")]
        assert charged(until="2026-06-30T22:00") == [12, Decimal("0.01")]
        assert charged(since="2026-06-30T22:00", until="2026-07-01") == [16, Decimal("0.02")]

        await market.submit_totals(totals("shop", 3, 4, revision=2, source=Source.OPERATOR))
        stored = books.statement(until="2026-08-01")
        assert (stored["peak"], stored["total"]) == ("30.000000", "34.550000")
        assert Decimal(stored["saving"]) == 0
        options = ("--site", "shop", "--from", "2026-05-01", "--to", "2026-08-01")
        command = ("sorc", "statement", books.scenario.path, *options, "--address", books.address)
        assert await asyncio.to_thread(invoke_json, *command) == stored
    assert "peak" not in books.statement("farm")

    books.edit(FARM, SHOP | {"grid": {"peak_per_kw": 9}}, timezone="Europe/Brussels")
    async with books.running():
        assert charged() == [30, Decimal("0.05")]
