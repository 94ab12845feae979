"""A site's last day, as it was planned and as it was measured. It is kept in memory only."""

from collections.abc import Mapping
from datetime import timedelta

import numpy as np

from controller.devices.readings import Device
from controller.inputs.horizon import Horizon
from controller.loop.planner import SitePlan
from controller.loop.status import SiteStatus
from solver.inputs import Commodity, Floats

_MOST_STEPS = 96
_FLOWS = {
    Device.METER: ("import_kw", "export_kw"),
    Device.ORC: ("orc_kw",),
    Device.PV: ("pv_kw",),
    Device.BATTERY: ("discharge_kw", "charge_kw"),
    Device.PHASE_CHANGE: ("engine_kw", "heater_kw"),
    Device.WATER_HEATER: ("", "water_heater_kw"),
    Device.HOT_WATER: ("", "backup_kw"),
    Device.BOILER: ("boiler_kw",),
    Device.HEAT_METER: ("heat_import_kw", "heat_export_kw"),
}
"""The columns for a device's power when it is above zero, and when it is below."""
_LEVELS = {
    Device.ORC: "tank_kwh",
    Device.SOLAR_HEAT: "tank_kwh",
    Device.BATTERY: "battery_kwh",
    Device.PHASE_CHANGE: "phase_change_kwh",
    Device.WATER_HEATER: "water_heater_kwh",
}
_TRADED = {
    Commodity.POWER: ("bought_kw", "sold_kw"),
    Commodity.HEAT: ("heat_bought_kw", "heat_sold_kw"),
}
COLUMNS = (
    *(name for names in _FLOWS.values() for name in names if name),
    *("solar_heat_kw", "demand_kw", "buy_per_kwh", "sell_per_kwh"),
    *(name for names in _TRADED.values() for name in names),
    *dict.fromkeys(_LEVELS.values()),
)
_IS_LEVEL = np.array([name in _LEVELS.values() for name in COLUMNS])


class Track:
    """Its tables have a row for each step, and the columns of `COLUMNS`. NaN is not known."""

    def __init__(self, step: timedelta) -> None:
        self.past_steps = min(max(timedelta(days=1) // step, 1), _MOST_STEPS)
        self._step_s, size = step.total_seconds(), self.past_steps + 1
        self._slots = np.full(size, -1)
        self._planned, self._measured = np.full((2, size, len(COLUMNS)), np.nan, np.float32)
        self._samples = np.zeros(len(COLUMNS))
        self._awaits_plan = True

    def note(self, horizon: Horizon, status: SiteStatus, plan: SitePlan | None) -> None:
        """A step keeps its first plan, its mean powers, and the levels that the next finds."""
        slot, sample = self._slot(horizon), _row(_measured(status))
        row = slot % len(self._slots)
        if self._slots[row] != slot:
            if self._slots[row - 1] == slot - 1:
                self._measured[row - 1, _IS_LEVEL] = sample[_IS_LEVEL]
            self._slots[row], self._samples[:], self._awaits_plan = slot, 0, True
            self._planned[row] = self._measured[row] = np.nan
        seen = ~np.isnan(sample) & ~_IS_LEVEL
        self._samples += seen
        mean = np.nan_to_num(self._measured[row, seen])
        self._measured[row, seen] = mean + (sample[seen] - mean) / self._samples[seen]
        if self._awaits_plan and plan and (step := plan.horizon.step_at(horizon.now)) is not None:
            self._planned[row] = _table(plan)[step]
            self._awaits_plan = step > 0

    def tables(self, horizon: Horizon, plan: SitePlan | None) -> tuple[Floats, Floats]:
        """Planned and measured, from `past_steps` before the horizon to its end."""
        past = self.past_steps
        planned, measured = np.full((2, past + horizon.steps, len(COLUMNS)), np.nan)
        if plan and (step := plan.horizon.step_at(horizon.now)) is not None:
            ahead = _table(plan)[step : step + horizon.steps]
            planned[past : past + len(ahead)] = ahead
        slots = self._slot(horizon) + np.arange(-past, 1)
        rows = slots % len(self._slots)
        kept = (self._slots[rows] == slots)[:, None]
        planned[:past] = np.where(kept, self._planned[rows], np.nan)[:past]
        measured[: past + 1] = np.where(kept, self._measured[rows], np.nan)
        return planned, measured

    def _slot(self, horizon: Horizon) -> int:
        return int(horizon.start.timestamp() // self._step_s)


def _measured(status: SiteStatus) -> dict[str, float | None]:
    values = {"demand_kw": status.demand_kw}
    for each in status.devices:
        if each.power_kw is not None:
            values |= zip(_FLOWS.get(each.device, ()), _either_way(each.power_kw), strict=False)
        if each.device == Device.SOLAR_HEAT:
            values["solar_heat_kw"] = each.power_kw
        if each.level_kwh is not None and each.device in _LEVELS:
            values[_LEVELS[each.device]] = each.level_kwh
    if savings := status.savings:
        for commodity, net_kw in savings.bought_kw.items():
            values |= zip(_TRADED[commodity], _either_way(net_kw), strict=True)
        values |= {"buy_per_kwh": savings.buy_per_kwh, "sell_per_kwh": savings.sell_per_kwh}
    return values


def _either_way(power_kw: float) -> tuple[float, float]:
    return max(power_kw, 0.0), max(-power_kw, 0.0)


def _row(values: Mapping[str, float | None]) -> Floats:
    return np.array([values.get(name) for name in COLUMNS], dtype=float)


def _table(plan: SitePlan) -> Floats:
    table = np.full((plan.horizon.steps, len(COLUMNS)), np.nan)
    columns = plan.columns
    if plan.site.boiler and plan.site.boiler.is_backup:  # The plan has it as the price of import.
        columns |= {
            "boiler_kw": columns["heat_import_kw"],
            "heat_import_kw": 0 * plan.horizon.hours,
        }
    for index, name in enumerate(COLUMNS):
        if name in columns:
            table[:, index] = columns[name]
    return table
