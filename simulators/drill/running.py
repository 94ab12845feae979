"""Plays the drills side by side in real time, each on a copy of the site."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack, suppress
from dataclasses import replace
from datetime import timedelta
from tempfile import TemporaryDirectory

from controller.devices.battery import BATTERY
from controller.field.checks import Check, CheckFailedError, require
from controller.field.endpoint.endpoint import Endpoint
from controller.field.endpoint.service import endpoint_services
from controller.inputs.scenario import Member, Scenario
from controller.runtime.clock import Clock
from controller.runtime.rpc.server import serve
from controller.runtime.tasks import in_background
from controller.service.running import run_controller
from simulators.drill.drills import LATE_METER, Drill
from simulators.drill.stage import LAG_IN_LEASES, behind_a_late_meter
from simulators.drill.witness import Witness
from simulators.faults.faults import Fault

_ANY_PORT = "127.0.0.1:0"
_START_WITHIN_S = 60.0
_RECOVER_WITHIN_LEASES = 15
_LOOK_EVERY_S = 0.05
_LOAD_STEP, _CLOSE = 0.4, 0.03
"""As shares of the battery's power."""
_STEP_EVERY_LEASES = 77 / 60
"""Eleven of the late meter's refreshes, which moves each step by 2/5 of a dispatch interval."""


async def run_drills(
    scenario: Scenario,
    member: Member,
    drills: Sequence[Drill],
    lease: timedelta,
    on_done: Callable[[], None],
) -> list[Check]:
    scenario = replace(scenario, steps=1).with_market(mode="off", address=None, pairs=[])
    scenario = scenario.with_controller(
        listen=_ANY_PORT,
        metrics=_ANY_PORT,
        lease=lease,
        dispatch_every=lease / 12,
        stale_after=None,
        reading_lag=LAG_IN_LEASES * lease,
        workers=1,
    )

    async def play(drill: Drill) -> Check:
        with TemporaryDirectory() as folder:
            site = behind_a_late_meter(member, lease) if drill is LATE_METER else member
            trial = _Trial(drill, site, scenario.with_controller(state_dir=folder, store=None))
            check = await Check.of(drill.name, trial.run())
        on_done()
        return check

    return await asyncio.gather(*map(play, drills))


class _Trial:
    def __init__(self, drill: Drill, member: Member, scenario: Scenario) -> None:
        self._drill, self._scenario, self._clock = drill, scenario, Clock()
        self._plant = Witness(member, self._clock)
        self._lease = scenario.controller.lease
        self._controller = AsyncExitStack()

    async def run(self) -> str:
        plant = self._plant
        endpoint = Endpoint(plant.member.name, plant, self._clock)
        async with (
            serve(_ANY_PORT, endpoint_services(endpoint)) as listener,
            in_background(endpoint.keep_supervising()),
            self._controller,
        ):
            member = replace(plant.member, endpoint=listener.address)
            self._scenario = replace(self._scenario, members=(member,))
            await self._controller.enter_async_context(run_controller(self._scenario))
            await self._wait(self._all_run, _START_WITHIN_S, "the plant was never started")
            seen = await (self._step_load() if self._drill is LATE_METER else self._suffer())
            within_s = _RECOVER_WITHIN_LEASES * self._lease.total_seconds()
            recovered_s = await self._wait(self._all_run, within_s, "it did not recover")
        require(not plant.breaches, "; ".join(plant.breaches[:3]))
        return f"{seen}, recovered in {recovered_s:.1f} s, no limit broken"

    async def _suffer(self) -> str:
        """The fault lasts until the plant is safe and for one lease more."""
        plant, lease_s = self._plant, self._lease.total_seconds()
        stops = [device for device in self._drill.stops if device in plant.ratings]
        await self._clock.sleep(lease_s / 2)
        await self._strike(timedelta(hours=1))
        # The way down its ramp, a sixth of a lease, comes on top of the lease.
        failure = f"not safe within the lease: {', '.join(stops)}"
        safe_s = await self._wait(lambda: all(map(plant.is_safe, stops)), lease_s * 4 / 3, failure)
        await self._clock.sleep(lease_s * (1 if stops else 2))
        for device in plant.ratings:
            doing = "did not stay safe" if device in stops else "was stopped for nothing"
            require(plant.is_safe(device) == (device in stops), f"the {device} {doing}")
        await self._strike(timedelta())
        return f"safe in {safe_s:.1f} s" if stops else "kept running"

    async def _step_load(self) -> str:
        """Whether a loop swings depends on when the meter refreshes, so it takes several steps."""
        step_kw = _LOAD_STEP * self._plant.ratings[BATTERY].highest_kw
        await self._clock.sleep(self._lease.total_seconds())
        settled_s = [await self._settle(way * step_kw) for way in (-1, 1, -1, 1)]
        return f"settled in {max(settled_s):.1f} s without overshoot"

    async def _settle(self, step_kw: float) -> float:
        """How long the battery takes to bring the meter back to 0 after a step of the load."""
        plant, lease_s = self._plant, self._lease.total_seconds()
        rated_kw = plant.ratings[BATTERY].highest_kw
        close_kw = _CLOSE * rated_kw + plant.member.simulator.battery_deadband_kw
        plant.step_load(step_kw)
        stepped_s, settled_s, overshoot_kw = self._clock.monotonic(), 0.0, 0.0
        while (since_s := self._clock.monotonic() - stepped_s) < _STEP_EVERY_LEASES * lease_s:
            grid_kw = plant.metered().power_kw
            settled_s = since_s if abs(grid_kw) > close_kw else settled_s
            overshoot_kw = max(overshoot_kw, -grid_kw if step_kw > 0 else grid_kw)
            await asyncio.sleep(_LOOK_EVERY_S)
        require(overshoot_kw <= close_kw, f"the grid's power overshot by {overshoot_kw:.1f} kW")
        require(settled_s <= lease_s, "the grid's power did not settle within the lease")
        return settled_s

    async def _strike(self, lasts: timedelta) -> None:
        if kind := self._drill.kind:
            fault = Fault(
                kind=kind, device=self._drill.device, lasts=lasts, delay=2 * self._lease, shade=1
            )
            self._plant.faults.inject(fault)
        elif lasts:
            await self._controller.aclose()  # It sends nothing as it goes, as if it were killed.
        else:
            await self._controller.enter_async_context(run_controller(self._scenario))

    def _all_run(self) -> bool:
        return not any(map(self._plant.is_safe, self._plant.ratings))

    async def _wait(self, condition: Callable[[], bool], within_s: float, otherwise: str) -> float:
        began_s = self._clock.monotonic()
        with suppress(TimeoutError):
            async with asyncio.timeout(within_s):
                while not condition():
                    await asyncio.sleep(_LOOK_EVERY_S)
                return self._clock.monotonic() - began_s
        raise CheckFailedError(otherwise)
