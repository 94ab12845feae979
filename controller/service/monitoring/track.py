"""A site's last day, as it was planned and as it was measured. It is kept in memory only."""

from datetime import timedelta

import numpy as np

from controller.inputs.horizon import Horizon
from controller.loop.planner import SitePlan
from controller.loop.status import SiteStatus
from solver.assets import Site, Tank
from solver.inputs import Commodity, Floats, qualified

_MOST_STEPS = 96
_TRADED = {
    Commodity.POWER: ("bought_kw", "sold_kw"),
    Commodity.HEAT: ("heat_bought_kw", "heat_sold_kw"),
}


class Track:
    """Its tables have a row for each step, and a column for each of `keys`. NaN is not known."""

    def __init__(self, site: Site, step: timedelta) -> None:
        flows = [u.key(name) for u in site.units for name in u.flows + u.heat_flows if name]
        levels = [unit.key(unit.level) for unit in site.units if unit.level]
        traded = [name for bus in site.connections for name in _TRADED[bus]]
        self.keys = (*flows, "demand_kw", "buy_per_kwh", "sell_per_kwh", *traded, *levels)
        self._is_level = np.array([key in levels for key in self.keys])
        self.past_steps = min(max(timedelta(days=1) // step, 1), _MOST_STEPS)
        self._step_s, size = step.total_seconds(), self.past_steps + 1
        self._slots = np.full(size, -1)
        self._planned, self._measured = np.full((2, size, len(self.keys)), np.nan, np.float32)
        self._samples = np.zeros(len(self.keys))
        self._awaits_plan = True

    def note(self, horizon: Horizon, status: SiteStatus, plan: SitePlan | None) -> None:
        """A step keeps its first plan, its mean powers, and the levels that the next finds."""
        slot, measured = self._slot(horizon), _measured(status)
        sample = np.array([measured.get(key) for key in self.keys], dtype=float)
        row = slot % len(self._slots)
        if self._slots[row] != slot:
            if self._slots[row - 1] == slot - 1:
                self._measured[row - 1, self._is_level] = sample[self._is_level]
            self._slots[row], self._samples[:], self._awaits_plan = slot, 0, True
            self._planned[row] = self._measured[row] = np.nan
        seen = ~np.isnan(sample) & ~self._is_level
        self._samples += seen
        mean = np.nan_to_num(self._measured[row, seen])
        self._measured[row, seen] = mean + (sample[seen] - mean) / self._samples[seen]
        if self._awaits_plan and plan and (step := plan.horizon.step_at(horizon.now)) is not None:
            self._planned[row] = self._table(plan)[step]
            self._awaits_plan = step > 0

    def tables(self, horizon: Horizon, plan: SitePlan | None) -> tuple[Floats, Floats]:
        """Planned and measured, from `past_steps` before the horizon to its end."""
        past = self.past_steps
        planned, measured = np.full((2, past + horizon.steps, len(self.keys)), np.nan)
        if plan and (step := plan.horizon.step_at(horizon.now)) is not None:
            ahead = self._table(plan)[step : step + horizon.steps]
            planned[past : past + len(ahead)] = ahead
        slots = self._slot(horizon) + np.arange(-past, 1)
        rows = slots % len(self._slots)
        kept = (self._slots[rows] == slots)[:, None]
        planned[:past] = np.where(kept, self._planned[rows], np.nan)[:past]
        measured[: past + 1] = np.where(kept, self._measured[rows], np.nan)
        return planned, measured

    def _table(self, plan: SitePlan) -> Floats:
        unknown = np.full(plan.horizon.steps, np.nan)
        columns = plan.site.as_run(plan.policy.plan.schedule, np.zeros(plan.horizon.steps))
        columns |= plan.policy.inputs.series
        return np.array([columns.get(key, unknown) for key in self.keys]).T

    def _slot(self, horizon: Horizon) -> int:
        return int(horizon.start.timestamp() // self._step_s)


def _measured(status: SiteStatus) -> dict[str, float | None]:
    values = {"demand_kw": status.demand_kw}
    for each in status.devices:
        kind, unit = each.device.asset, each.device.unit
        given, taken = (qualified(unit, name) for name in kind.flows)
        if each.power_kw is not None:
            values[given], values[taken] = _either_way(each.power_kw)
            values[given] = values[given] if kind.flows[1] else each.power_kw
        if each.heat_kw is not None:
            keys = (qualified(unit, name) for name in kind.heat_flows)
            values |= zip(keys, _either_way(each.heat_kw), strict=True)
        if each.level_kwh is not None:
            values[qualified(unit, kind.level) if kind.level else Tank.level] = each.level_kwh
    if savings := status.savings:
        for commodity, net_kw in savings.bought_kw.items():
            values |= zip(_TRADED[commodity], _either_way(net_kw), strict=True)
        values |= {"buy_per_kwh": savings.buy_per_kwh, "sell_per_kwh": savings.sell_per_kwh}
    return values


def _either_way(power_kw: float) -> tuple[float, float]:
    return max(power_kw, 0.0), max(-power_kw, 0.0)
