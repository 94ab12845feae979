"""One community, from one seed, lived through on a simulated clock."""

from bisect import insort
from collections.abc import Iterable
from contextlib import AsyncExitStack
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from itertools import islice
from math import inf
from pathlib import Path
from random import Random
from traceback import extract_tb

from simulators.faults.faults import Fault, FaultKind
from simulators.runs.clock import SimulatedClock
from simulators.soak.calls import CALLS, call
from simulators.soak.community import draw_community, edit, write_and_load
from simulators.soak.judge import Judge
from simulators.soak.plant import SoakPlant
from simulators.soak.scene import Scene
from simulators.soak.script import CALM_S, Change, Event, draw_events
from simulators.soak.station import Station, Wire, run_station

_MIDNIGHT = datetime(2025, 6, 2, tzinfo=UTC)
_YEAR = timedelta(days=365)
_JUMPS_S = (3, 40, 600, 3600, 86_400)
_LAST_READING_S = 30


@dataclass(frozen=True)
class Violation:
    kind: str
    site: str
    detail: str
    seed: int
    faults: int
    """With the seed, what a soak needs to show it again."""

    @property
    def replay(self) -> str:
        return f"sorc-sim soak --seed {self.seed} --faults {self.faults}"


class Episode:
    """With fewer faults, it is the beginning of the same episode."""

    def __init__(self, seed: int, faults: int, folder: Path) -> None:
        random = Random(seed)
        self._seed, self._folder, self._community = seed, folder, draw_community(random)
        self._scenario = write_and_load(self._community, folder)
        self._clock = clock = SimulatedClock(_MIDNIGHT + timedelta(hours=random.randrange(24)))
        self._script = list(islice(draw_events(self._scenario, random), faults))
        self._to_come, self._calls = list(self._script), list[Event]()
        self._wires = [Wire(SoakPlant(member, clock), clock) for member in self._scenario.members]
        self._scenes, self._judges = dict[str, Scene](), dict[str, Judge]()
        for wire in self._wires:
            scene = Scene(wire.plant, wire.plant.member.site, clock, self._dispatch_s)
            self._scenes[scene.site.name], self._judges[scene.site.name] = scene, Judge(scene, wire)
        self._running = AsyncExitStack()
        self._station: Station | None = None
        self._up_at_s = self._tick_at_s = 0.0
        self._found: dict[tuple[str, str], Violation] = {}

    async def play(self) -> list[Violation]:
        """The first violation of each kind at each site."""
        try:
            async with self._running:
                await self._live_until(self._script[-1].at_s + CALM_S)
                await self._close_books()
        except Exception as error:  # Whatever the controller raises is a finding.
            place = extract_tb(error.__traceback__)[-1]
            detail = f"{error!r} in {Path(place.filename).name}, line {place.lineno}"
            self._note("", [("exception", detail)])
        return list(self._found.values())

    @property
    def _dispatch_s(self) -> float:
        return self._scenario.controller.dispatch_every.total_seconds()

    async def _live_until(self, end_s: float) -> None:
        while (now_s := self._clock.monotonic()) < end_s:
            while self._to_come and self._to_come[0].at_s <= now_s:
                await self._happen(self._to_come.pop(0))
            if now_s >= self._tick_at_s:
                await self._tick()
                self._tick_at_s = now_s + self._dispatch_s
            next_s = min(self._tick_at_s, self._to_come[0].at_s if self._to_come else inf, end_s)
            self._clock.advance(timedelta(seconds=next_s - now_s))
            for wire in self._wires:
                wire.plant.land_writes()
                await wire.endpoint.supervise()

    async def _tick(self) -> None:
        for name, judge in self._judges.items():
            status = self._station.controller.sites[name].status if self._station else None
            self._note(name, judge.look(status))
        if self._station is None and self._clock.monotonic() >= self._up_at_s:
            await self._start()
        if self._station:
            while self._calls:  # A caller keeps trying while the controller is down.
                event = self._calls.pop(0)
                self._scenes[event.site].event_s = self._clock.monotonic()
                await call(event, self._station, self._scenes[event.site])
            await self._station.tick()

    async def _start(self) -> None:
        self._scenario = write_and_load(self._community, self._folder)
        for member in self._scenario.members:
            scene = self._scenes[member.name]
            scene.site, scene.dispatch_s = member.site, self._dispatch_s
        starting = run_station(self._scenario, self._wires, self._clock)
        self._station = await self._running.enter_async_context(starting)

    async def _stop(self, event: Event) -> None:
        if self._station:
            self._station.killed = event.kind == Change.KILL
            self._station = None
            await self._running.aclose()
        self._up_at_s = max(self._up_at_s, event.at_s + event.lasts_s)

    async def _happen(self, event: Event) -> None:
        scene, random = self._scenes[event.site], Random(event.seed)
        scene.event_s = event.at_s
        if event.kind == Change.PAUSE:
            resuming = replace(event, at_s=event.at_s + event.lasts_s, kind=Change.RESUME)
            insort(self._to_come, resuming, key=lambda each: each.at_s)
        if event.kind == Change.EDIT:
            edit(self._community, event.site, random)
        if event.kind in CALLS:
            self._calls.append(event)
        elif event.kind in (Change.RESTART, Change.KILL, Change.EDIT):
            await self._stop(event)
        elif event.kind == Change.CLOCK:
            self._jump(random.choice(_JUMPS_S) * random.choice((-1, 1)))
        else:
            _strike(event, scene, random)

    def _jump(self, seconds: float) -> None:
        for scene in self._scenes.values():
            scene.plant.catch_up()
            scene.event_s = scene.now_s
            if seconds > 0 and self._station is None:
                scene.blind_jump_s = scene.now_s
        self._clock.set(self._clock.now() + timedelta(seconds=seconds))

    async def _close_books(self) -> None:
        """Lives to the end of the step, and holds the statements against the true counters."""
        now = self._clock.now()
        end = self._scenario.horizon(now).start_of(1)
        await self._live_until(self._clock.monotonic() + (end - now).total_seconds())
        true = {}
        for name, scene in self._scenes.items():
            scene.plant.catch_up()
            true[name] = replace(scene.plant.counters)
        await self._live_until(self._clock.monotonic() + _LAST_READING_S)
        assert self._station
        ledger = self._station.ledger
        await ledger.settle_due(_MIDNIGHT + _YEAR)
        for name, counters in true.items():
            lines, _ = await ledger.statement(name, _MIDNIGHT - _YEAR, _MIDNIGHT + _YEAR)
            self._note(name, self._judges[name].bills.close(lines, counters))

    def _note(self, site: str, findings: Iterable[tuple[str, str]]) -> None:
        for kind, detail in findings:
            if (site, kind) not in self._found:
                now_s = self._clock.monotonic()
                faults = max(sum(event.at_s <= now_s for event in self._script), 1)
                told = f"at {now_s:.0f} s: {detail}"
                self._found[site, kind] = Violation(kind, site, told, self._seed, faults)


def _strike(event: Event, scene: Scene, random: Random) -> None:
    plant = scene.plant
    match event.kind:
        case FaultKind():
            fault = Fault(
                kind=event.kind,
                device=event.device,
                lasts=timedelta(seconds=event.lasts_s),
                delay=timedelta(seconds=random.choice((3, 8, 20))),
                shade=random.choice((0.3, 0.6, 0.9)),
            )
            plant.strike(fault)
        case Change.LOAD:
            plant.set_demand(1.4 * scene.site.grid.most_import_kw * random.random())
        case Change.SUN:
            plant.set_sun(random.choice((0.0, 0.2, 0.6, 1.0, 1.0)))
        case Change.LEVEL:
            plant.correct_level(random.uniform(-0.08, 0.08))
        case Change.COUNTER_GLITCH:
            plant.glitch_counter()
        case Change.COUNTER_RESET:
            plant.reset_counters()
