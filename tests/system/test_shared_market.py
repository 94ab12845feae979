import signal
import sqlite3
from collections import Counter
from contextlib import closing

import grpc
import pytest
from pytest import approx

from sorc.v1.market_pb2 import ClearRequest
from sorc.v1.market_pb2_grpc import MarketServiceStub
from tests.support.processes import free_address, until
from tests.support.reference import ROOT
from tests.support.scenarios import BATTERY, write_scenario

SITES = [
    {"name": "roof", "pv": {"available_kw": 3600}},
    {"name": "store", "battery": BATTERY},
    {"name": "mill", "demand_kw": 7200},
]


@pytest.mark.long
@pytest.mark.parametrize("mode", ["residual", "coordinated"])
def test_three_controllers_lose_no_trade_when_their_market_is_killed(tmp_path, processes, mode):
    address, sites = free_address(), [site | {"endpoint": free_address()} for site in SITES]
    tables = {"market": {"address": address, "mode": mode}, "horizon": {"step": "5s"}}
    whole = write_scenario(tmp_path, *sites, **tables)
    processes.start("sorc-sim", "plant", whole)
    for site in sites:
        settings = {"state_dir": site["name"], "dispatch_every": "0.25s", "lease": "20s"}
        own = write_scenario(
            tmp_path, site, name=f"{site['name']}.toml", controller=settings, **tables
        )
        processes.start("sorc", "run", own)

    def rows(query, *values):
        with closing(sqlite3.connect(tmp_path / "state/market.sqlite")) as store:
            return store.execute(query, values).fetchall()

    kept = []
    for table in ("trades", "entries"):
        for moment in ("before", "after"):
            dying = processes.start(
                "python", ROOT / "tests/support/dying_market.py", moment, table, whole
            )
            assert dying.wait(90) == -signal.SIGKILL
            kept += rows("SELECT * FROM trades")
    processes.start("sorc", "market", whole)
    last_s = max(trade[0] for trade in kept)
    until(lambda: rows("SELECT 1 FROM settlements WHERE start > ? AND final", last_s))
    until(lambda: not rows("SELECT 1 FROM unsettled WHERE start <= ?", last_s))

    trades = rows("SELECT * FROM trades WHERE start <= ?", last_s)
    assert set(trades) == set(kept)
    agreed, booked = Counter(), Counter()
    for start_s, seller, buyer, kwh, *_ in trades:
        agreed[start_s, f"site:{buyer}", f"site:{seller}"] += kwh
    query = (
        "SELECT start, payer, payee, micro_kwh FROM entries WHERE kind = 'agreed' AND start <= ?"
    )
    for *key, micro_kwh in rows(query, last_s):
        booked[*key] += micro_kwh / 1e6
    from_the_roof = [key for key in agreed if key[1:] == ("site:mill", "site:roof")]
    assert from_the_roof
    assert [booked[key] for key in from_the_roof] == approx(
        [agreed[k] for k in from_the_roof], rel=0.02
    )
    assert all(kwh <= agreed[key] + 1e-6 for key, kwh in booked.items())
    with grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as channel:
        again = MarketServiceStub(channel).Clear(ClearRequest(start={"seconds": int(last_s)}))
        told = [trade.kwh for part in again for trade in part.trades]
    assert told == [trade[3] for trade in trades if trade[0] == last_s]
