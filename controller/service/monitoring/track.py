"""A site's last day, as it was planned and as it was measured."""

import json
from collections.abc import Iterator, Mapping
from datetime import timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from controller.devices.device import Device
from controller.devices.orc.runs import OrcUsage
from controller.inputs.horizon import Horizon
from controller.loop.planner import SitePlan
from controller.loop.recorder import TrackedStep
from controller.loop.status import SiteStatus
from solver.assets import Orc, Site, Tank
from solver.inputs import Commodity, Floats, qualified

ORC_ON = "orc_on"
_MOST_STEPS = 96
_STORED = np.dtype("<f4")
_TRADED = {
    Commodity.POWER: ("bought_kw", "sold_kw"),
    Commodity.HEAT: ("heat_bought_kw", "heat_sold_kw"),
}


class _DeviceKeys(NamedTuple):
    given: str
    taken: str
    heat_given: str
    heat_taken: str
    level: str
    running: str

    @classmethod
    def of(cls, device: Device) -> "_DeviceKeys":
        kind = device.asset
        names = (*kind.flows, *(kind.heat_flows or ("", "")), kind.level, ORC_ON)
        keys = cls._make(name and qualified(device.unit, name) for name in names)
        return keys if keys.level else keys._replace(level=Tank.level)


class Track:
    """Its tables have a row for each step, and a column for each of `keys`. NaN is not known.

    The step in progress is summed in plain lists, which is several times quicker than in arrays.
    """

    def __init__(self, site: Site, step: timedelta) -> None:
        flows = [u.key(name) for u in site.units for name in u.flows + u.heat_flows if name]
        levels = [unit.key(unit.level) for unit in site.units if unit.level]
        traded = [name for bus in site.connections for name in _TRADED[bus]]
        unserved = [connection.columns[2] for connection in site.connections.values()]
        running = [orc.key(ORC_ON) for orc in site.all(Orc)]
        prices = ("buy_per_kwh", "sell_per_kwh")
        self.keys = (*flows, "demand_kw", *prices, *traded, *unserved, *running, *levels)
        self._site, self._first_level = site.name, len(self.keys) - len(levels)
        self._index = {key: index for index, key in enumerate(self.keys)}
        self._devices: dict[Device, _DeviceKeys] = {}
        self.past_steps = min(max(timedelta(days=1) // step, 1), _MOST_STEPS)
        self._step_s, size = step.total_seconds(), self.past_steps + 1
        self._slots = np.full(size, -1)
        self._planned, self._measured = np.full((2, size, len(self.keys)), np.nan, np.float32)
        self._open_slot: int | None = None
        self._sums, self._counts = [0.0] * len(self.keys), [0] * len(self.keys)
        self._awaits_plan = True

    def note(
        self, horizon: Horizon, status: SiteStatus, plan: SitePlan | None
    ) -> TrackedStep | None:
        """A step keeps its first plan, its mean powers, and the levels that the next finds.

        Returns the step that has just ended, if one has.
        """
        slot, ended = self._slot(horizon), None
        sample = dict(self._sample(status))
        if slot != self._open_slot:
            ended = self.so_far(sample if self._open_slot == slot - 1 else {})
            self._open(slot)
        sums, counts, first_level = self._sums, self._counts, self._first_level
        for key, value in sample.items():
            if (index := self._index.get(key, first_level)) < first_level:
                sums[index] += value
                counts[index] += 1
        if self._awaits_plan and plan and (step := plan.horizon.step_at(horizon.now)) is not None:
            self._planned[slot % len(self._slots)] = self._table(plan, step, 1)[0]
            self._awaits_plan = step > 0
        return ended

    def so_far(self, at_its_end: Mapping[str, float]) -> TrackedStep | None:
        """The step in progress, with the levels that are among `at_its_end`."""
        if (slot := self._open_slot) is None:
            return None
        row, measured = slot % len(self._slots), self._means()
        levels = self.keys[self._first_level :]
        measured[self._first_level :] = (at_its_end.get(key, np.nan) for key in levels)
        self._measured[row] = measured
        numbers = np.array([self._planned[row], measured], _STORED).tobytes()
        when = (slot * self._step_s, self._step_s)
        return TrackedStep(row, self._site, *when, max(self._counts), _listed(self.keys), numbers)

    def place_of(self, horizon: Horizon) -> int:
        """Where in the ring the horizon's first step is kept."""
        return self._slot(horizon) % len(self._slots)

    def recall(self, kept: TrackedStep, horizon: Horizon) -> bool:
        """Takes a step of an earlier run, and carries on with it if it is the horizon's first.

        Columns go by name, so units may have come and gone. False if the step has another length.
        """
        if kept.step_s != self._step_s:
            return False
        slot = round(kept.start_s / self._step_s)
        if self._slots[row := slot % len(self._slots)] >= 0:
            return True  # This run has been there already.
        numbers = np.frombuffer(kept.numbers, _STORED).reshape(2, -1)
        ours, theirs = _in_both(self.keys, kept.columns)
        if resumes := self._open_slot is None and slot == self._slot(horizon):
            self._open(slot)
        self._planned[row, ours], self._measured[row, ours] = numbers[:, theirs]
        self._slots[row] = slot
        if resumes:
            self._counts = (kept.samples * ~np.isnan(self._measured[row])).tolist()
            self._sums = (kept.samples * np.nan_to_num(self._measured[row])).tolist()
            self._awaits_plan = bool(np.isnan(self._planned[row]).all())
        return True

    def tables(self, horizon: Horizon, plan: SitePlan | None) -> tuple[Floats, Floats]:
        """Planned and measured, from `past_steps` before the horizon to its end."""
        past, slot = self.past_steps, self._slot(horizon)
        planned, measured = np.full((2, past + horizon.steps, len(self.keys)), np.nan)
        if plan and (step := plan.horizon.step_at(horizon.now)) is not None:
            ahead = self._table(plan, step, horizon.steps)
            planned[past : past + len(ahead)] = ahead
        slots = slot + np.arange(-past, 1)
        rows = slots % len(self._slots)
        kept = (self._slots[rows] == slots)[:, None]
        planned[:past] = np.where(kept, self._planned[rows], np.nan)[:past]
        measured[: past + 1] = np.where(kept, self._measured[rows], np.nan)
        if (open_slot := self._open_slot) is not None and 0 <= slot - open_slot <= past:
            measured[past - slot + open_slot] = self._means()
        return planned, measured

    def _open(self, slot: int) -> None:
        row = slot % len(self._slots)
        self._sums, self._counts = [0.0] * len(self.keys), [0] * len(self.keys)
        self._planned[row] = self._measured[row] = np.nan
        self._slots[row], self._open_slot, self._awaits_plan = slot, slot, True

    def _means(self) -> list[float]:
        pairs = zip(self._sums, self._counts, strict=True)
        return [total / count if count else np.nan for total, count in pairs]

    def _table(self, plan: SitePlan, first: int, steps: int) -> Floats:
        unknown = np.full(plan.horizon.steps, np.nan)
        columns = plan.site.as_run(plan.policy.plan.schedule, np.zeros(plan.horizon.steps))
        columns |= plan.policy.inputs.series
        return np.array([columns.get(key, unknown) for key in self.keys]).T[first : first + steps]

    def _slot(self, horizon: Horizon) -> int:
        return int(horizon.start.timestamp() // self._step_s)

    def _sample(self, status: SiteStatus) -> Iterator[tuple[str, float]]:
        if status.demand_kw is not None:
            yield "demand_kw", status.demand_kw
        for each in status.devices:
            if (keys := self._devices.get(each.device)) is None:
                keys = self._devices[each.device] = _DeviceKeys.of(each.device)
            if (power_kw := each.power_kw) is not None:
                yield keys.given, 0.0 if keys.taken and power_kw < 0 else power_kw
                yield keys.taken, -power_kw if power_kw < 0 else 0.0
                usage = status.usages.get(each.device)
                if isinstance(usage, OrcUsage) and usage.orc_running is not None:
                    yield keys.running, usage.orc_running
            if each.heat_kw is not None:
                yield keys.heat_given, max(each.heat_kw, 0.0)
                yield keys.heat_taken, max(-each.heat_kw, 0.0)
            if each.level_kwh is not None:
                yield keys.level, each.level_kwh
        if savings := status.savings:
            for commodity, net_kw in savings.bought_kw.items():
                bought, sold = _TRADED[commodity]
                yield bought, net_kw if net_kw > 0 else 0.0
                yield sold, -net_kw if net_kw < 0 else 0.0
            yield "buy_per_kwh", savings.buy_per_kwh
            yield "sell_per_kwh", savings.sell_per_kwh


@lru_cache(maxsize=1024)
def _listed(keys: tuple[str, ...]) -> str:
    return json.dumps(keys, separators=(",", ":"))


@lru_cache(maxsize=1024)
def _in_both(keys: tuple[str, ...], listed: str) -> tuple[np.ndarray, np.ndarray]:
    """The columns that both have, as indices into each."""
    _, ours, theirs = np.intersect1d(keys, json.loads(listed), return_indices=True)
    return ours, theirs
