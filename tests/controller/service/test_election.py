"""The election on a real PostgreSQL, in one process. `tests/system` has whole failovers."""

import asyncio
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from controller.field.endpoint.endpoint import Endpoint
from controller.field.endpoint.service import endpoint_services
from controller.loop.controller import Controller
from controller.runtime.errors import InputError
from controller.runtime.rpc.server import first_free, serve
from controller.runtime.security.transport import LOOPBACK_ONLY, Transport
from controller.runtime.store.connection import StoreInUseError
from controller.runtime.store.database import CONTROLLER_STORE, open_database
from controller.runtime.store.leadership import Candidate, ReplacedError
from controller.runtime.store.places import Remote
from controller.service.hosting import host_controller
from controller.service.running import run_controller
from sorc.v1.leadership_pb2 import GetLeadershipRequest
from sorc.v1.operate_pb2 import GetPlanRequest
from tests.support.pair import Cable, Plant, ask, once, sorc
from tests.support.postgres import shared_server
from tests.support.processes import eventually, fetch, free_address, invoke, invoke_json, until
from tests.support.scenarios import ORC_PLANT, scenario

ORDER = "INSERT INTO orders VALUES (0, '', ?, 'pause', NULL, NULL, NULL)"


def host(folder, url, *sites, **more):
    settings = {"listen": free_address(), "store": url, "dispatch_every": "0.2s", "lease": "9s"}
    return scenario(folder, *sites, controller=settings | more)


async def becomes(given, *, leading):
    async def is_so():
        now = (await ask(given.controller.listen, GetLeadershipRequest())).leadership
        return now.leading and now.at_work if leading else not now.leading

    await once(is_so)


def entered(place, name, term_s):
    (candidate := Candidate(place, f"{name}:1", "", term_s)).enter()
    return closing(candidate)


@pytest.mark.long
async def test_a_write_is_checked_against_the_epoch_in_its_own_transaction(postgres_url):
    place, told = Remote(postgres_url, CONTROLLER_STORE), []
    with entered(place, "old", 0.5) as old, entered(place, "new", 60) as new:
        epoch = old.claim(0)
        with open_database(place, guard=old.guard(epoch, lambda: told.append(1))) as database:
            until(lambda: not new.look().leader)

            def slow_write(store):
                with store:
                    store.execute("BEGIN IMMEDIATE")
                    claiming = asyncio.run_coroutine_threadsafe(
                        asyncio.to_thread(new.claim, 0), loop
                    )
                    until(lambda: shared_server().run("SELECT 1 FROM pg_locks WHERE NOT granted"))
                    store.execute(ORDER, ("before",))
                return claiming

            loop = asyncio.get_running_loop()
            assert await asyncio.wrap_future(await database.look(slow_write)) > epoch
            with pytest.raises(ReplacedError):
                await database.write([(ORDER, ("after",))])
            assert (await database.read("SELECT site FROM orders"), told) == ([("before",)], [1])
        old.renew(epoch, at_work=True)
        assert (old.claim(0), old.look().leader) == (None, "new:1")


@pytest.mark.long
async def test_a_leader_whose_dispatch_hangs_is_replaced(tmp_path, postgres_url, monkeypatch):
    first, second, commit = (
        host(tmp_path, postgres_url),
        host(tmp_path, postgres_url),
        Controller._commit,
    )
    async with host_controller(first, LOOPBACK_ONLY), host_controller(second, LOOPBACK_ONLY):
        await becomes(first, leading=True)

        def hanging(controller, now):
            return (
                asyncio.Event().wait() if controller.scenario is first else commit(controller, now)
            )

        monkeypatch.setattr(Controller, "_commit", hanging)
        await becomes(second, leading=True)
        await becomes(first, leading=False)


@pytest.mark.long
async def test_an_endpoint_that_knows_no_epochs_still_ends_a_cut_off_leaders_turn(
    tmp_path, postgres_url, monkeypatch, processes
):
    command, cable = Endpoint.command, Cable(shared_server().address)
    monkeypatch.setattr(Endpoint, "command", lambda e, d, s: command(e, d, replace(s, epoch=0)))
    # With demand to serve, the ORC is worth starting even in the last seconds of a step.
    site = {"name": "a", "endpoint": free_address(), "demand_kw": 5, **ORC_PLANT}
    second = host(tmp_path, postgres_url, site)
    first = host(tmp_path, postgres_url.replace(shared_server().address, cable.address), site)
    plant = Plant(first.members[0])
    async with cable.laid(), serve(site["endpoint"], endpoint_services(plant)):
        processes.start("sorc", "run", first.path)
        await eventually(lambda: plant.backend.orc.running)
        async with host_controller(second, LOOPBACK_ONLY):
            cable.cut()
            await becomes(second, leading=True)
            await becomes(first, leading=False)
    assert (plant.backend.orc.starts, plant.stops, set(plant.refused)) == (1, 0, {"out_of_order"})


@pytest.mark.long
async def test_the_first_plan_has_prices_that_came_while_it_stood_by(tmp_path, postgres_url):
    def publish(price):
        hours = (datetime.now(UTC) + timedelta(hours=number) for number in range(-1, 6))
        rows = (f"{hour:%Y-%m-%dT%H}:00Z,{price}" for hour in hours)
        (tmp_path / "spot.csv").write_text("\n".join(["time,spot_per_kwh", *rows]))

    publish(0.3)
    site = {"name": "a", "endpoint": free_address(), "grid": {"buy_per_kwh": {"file": "spot.csv"}}}
    given = host(tmp_path, postgres_url, site, dispatch_every="2s")
    with entered(given.store(CONTROLLER_STORE), "leader", 600) as leader:
        leader.claim(0)
        plant = endpoint_services(Plant(given.members[0]))
        async with serve(site["endpoint"], plant), host_controller(given, LOOPBACK_ONLY):
            publish(0.45)
            leader.resign(0)
            plan = await once(lambda: ask(given.controller.listen, GetPlanRequest(site="a")))
    assert {c.name: c.values[0] for c in plan.columns}["buy_per_kwh"] == pytest.approx(0.45)


@pytest.mark.long
async def test_neither_a_shadow_nor_another_certificate_can_join(tmp_path, postgres_url):
    first, second = host(tmp_path, postgres_url), host(tmp_path, postgres_url)
    invoke_json("sorc", "certs", first.path, tmp_path / "certs")
    async with host_controller(first, LOOPBACK_ONLY):
        with pytest.raises(StoreInUseError):
            async with host_controller(second, LOOPBACK_ONLY, shadow=True):
                pass
        with pytest.raises(InputError, match="give both hosts the same folder"):
            async with host_controller(second, Transport.of(tmp_path / "certs/controller")):
                pass
        await becomes(first, leading=True)


async def test_a_lone_controller_knows_of_no_election_and_is_found_among_addresses(tmp_path):
    async with run_controller(scenario(tmp_path)) as running:
        both = f"{free_address()}, {running.address}"
        assert '"leadership"' not in (status := await sorc("status", both, "--json")).stdout
        assert status.exit_code == (await sorc("pause", both)).exit_code == 0
        assert "can have no standby" in (await sorc("handover", both)).stderr
        assert "sorc_leader" not in await asyncio.to_thread(fetch, f"{running.web_url}/metrics")
        assert first_free([running.address, free := free_address()]) == free


def test_each_address_that_fails_is_named():
    result = invoke("sorc", "status", ",".join(addresses := [free_address(), free_address()]))
    assert result.exit_code == 1
    assert all(f"cannot reach {address}" in result.stderr for address in addresses)
    assert invoke("sorc", "status", f"{addresses[0]},").exit_code == 2


@pytest.mark.parametrize("address", [[], ["a:1", 2], ["a:1", "b"], "a:1;b:2"])
def test_a_bad_list_of_markets_is_refused(tmp_path, address):
    with pytest.raises(InputError, match=r"market\.address.*is not a host and port"):
        scenario(tmp_path, market={"address": address})
