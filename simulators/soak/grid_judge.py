"""Judges the true power at a site's meter: its limits, and whether it comes to rest."""

from collections import deque
from collections.abc import Collection, Iterator
from math import inf

from controller.devices.battery import BATTERY
from controller.devices.device import Device
from controller.devices.meters import METER
from controller.devices.orc import ORC
from controller.devices.pv import PV
from controller.loop.status import AlarmKind
from simulators.faults.faults import FaultKind
from simulators.soak.scene import SLACK_KW, Scene
from solver.assets import Battery, Orc

_WITHIN_S = 60.0
_HARD_WITHIN_S = 120.0
_ROUND_S = 30.0
_ALARM_WITHIN_S = 90.0
_HANDOVER_S = 30.0
_PARKED_S = 660.0
_STOCK_S = 120.0
_HEAT_S = 900.0
_SETTLED_AFTER_S = 120.0
_MOST_TURNS = 4
_ELECTRIC = (BATTERY, ORC, PV)


class LimitJudge:
    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._looked_s = self._within_s = self._hopeless_s = 0.0
        self._orc_making = False
        self._overdue: deque[tuple[float, float]] = deque()
        """Each stretch past a limit that has no excuse: its end and its length."""

    def look(self, grid_kw: float, alarms: Collection[AlarmKind]) -> Iterator[tuple[str, str]]:
        scene, grid, now_s = self._scene, self._scene.site.grid, self._scene.now_s
        since_s, self._looked_s = self._looked_s, now_s
        self._note_orc()
        importing = grid_kw > 0
        limit_kw = grid.most_import_kw if importing else grid.most_export_kw
        excess_kw = abs(grid_kw) - limit_kw
        if excess_kw <= SLACK_KW:
            self._within_s = now_s
            return
        seen = f"{'imports' if importing else 'exports'} {abs(grid_kw):.1f} kW of {limit_kw:g}"
        past_s = now_s - max(self._within_s, scene.unattended_s)
        if past_s > _ALARM_WITHIN_S and AlarmKind.GRID_LIMIT not in alarms:
            yield "alarm", f"{seen}, past it for {past_s:.0f} s with no grid_limit alarm"
        if self._best_kw(importing=importing) > limit_kw + 1e-6:
            self._hopeless_s = now_s
        calm_s = now_s - max(scene.disturbed_s, self._hopeless_s)
        if calm_s > self._bound_s(excess_kw) and self._overdue_s(since_s) > _HANDOVER_S:
            yield "grid_limit", f"{seen} after {calm_s:.0f} s in which it could have been kept"

    def _overdue_s(self, since_s: float) -> float:
        """In the last minutes. A plan may move power from a quick device to a slow one."""
        now_s = self._scene.now_s
        self._overdue.append((now_s, now_s - since_s))
        while self._overdue[0][0] < now_s - _HARD_WITHIN_S:
            self._overdue.popleft()
        return sum(seconds for _, seconds in self._overdue)

    def _note_orc(self) -> None:
        """The end of a warm-up, and a stop that nobody ordered, are disturbances."""
        if orc := self._scene.plant.orc:
            making = orc.flow(self._scene.plant.ambient).power_kw > 0
            warms_up = self._scene.plant.member.simulator.orc_warm_up
            if making != self._orc_making and (warms_up if making else orc.setpoint_kw > 0):
                self._scene.orc_changed_s = self._scene.now_s
            self._orc_making = making

    def _bound_s(self, excess_kw: float) -> float:
        scene, plant = self._scene, self._scene.plant
        if not (plant.orc or plant.last_fault_s() > scene.now_s - _HARD_WITHIN_S):
            return _WITHIN_S
        traits = plant.member.simulator
        slow_s = (traits.orc_warm_up + 3 * traits.orc_response).total_seconds() if plant.orc else 0
        lying_kw = sum(
            rating.highest_kw - rating.lowest_kw
            for device, rating in plant.ratings.items()
            if plant.faults.on(FaultKind.LIE, device)
        )
        return _HARD_WITHIN_S + slow_s + _ROUND_S * lying_kw / excess_kw

    def _best_kw(self, *, importing: bool) -> float:
        """The least import, or export, with healthy devices at their best and others as is."""
        scene, plant = self._scene, self._scene.plant
        grid_kw = plant.ambient.demand_kw
        for device in _ELECTRIC:
            if device not in plant.parts:
                continue
            if not self._is_at_hand(device):
                grid_kw -= plant.parts[device].flow(plant.ambient).power_kw
            elif importing:
                grid_kw -= self._most_kw(device)
            elif device == BATTERY and (battery := scene.site.get(Battery)) and plant.battery:
                room_kwh = battery.top_kwh - plant.battery.level_kwh
                grid_kw += battery.charge_kw * (room_kwh > battery.charge_kw * _STOCK_S / 3600)
        return grid_kw if importing else -grid_kw

    def _is_at_hand(self, device: Device) -> bool:
        scene, plant = self._scene, self._scene.plant
        reversed_s = plant.last_fault_s(BATTERY, METER, kind=FaultKind.SIGN_FLIP)
        misled_s = max(reversed_s, plant.last_fault_s(BATTERY, kind=FaultKind.LIE))
        if device == BATTERY and scene.now_s < misled_s + _PARKED_S:
            return False
        return plant.last_fault_s(device) <= scene.now_s and not scene.is_overridden(device)

    def _most_kw(self, device: Device) -> float:
        scene, plant = self._scene, self._scene.plant
        if device == BATTERY and (battery := scene.site.get(Battery)) and plant.battery:
            stock_kwh = plant.battery.level_kwh - battery.min_kwh
            return battery.discharge_kw * (stock_kwh > battery.discharge_kw * _STOCK_S / 3600)
        if device == ORC and (orc := scene.site.get(Orc)) and plant.orc:
            stopped_s = plant.switches[-1].at_s if plant.switches else -inf
            rested = scene.now_s - stopped_s > orc.min_down.total_seconds()
            ready = (plant.orc.running or rested) and not plant.orc.tripped
            return orc.max_kw * (ready and scene.has_heat(orc.max_kw, _HEAT_S))
        return plant.ambient.own["pv_available_kw"]


class SettlingJudge:
    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._turns_s: deque[float] = deque(maxlen=_MOST_TURNS + 1)
        self._furthest_kw, self._direction = 0.0, 1
        self._most_pv_kw = 0.0
        self._alarms: Collection[AlarmKind] = ()

    def look(self, grid_kw: float, alarms: Collection[AlarmKind]) -> Iterator[tuple[str, str]]:
        scene, now_s = self._scene, self._scene.now_s
        healthy = now_s - scene.plant.last_fault_s() > _SETTLED_AFTER_S
        for kind in (AlarmKind.HUNTING, AlarmKind.SIGN_MISMATCH):
            if healthy and kind in alarms and kind not in self._alarms:
                yield "false_alarm", f"{kind} on a healthy plant"
        self._alarms = alarms
        moved_kw = (grid_kw - self._furthest_kw) * self._direction
        if moved_kw > 0:
            self._furthest_kw = grid_kw
        elif moved_kw < -2 * SLACK_KW:
            self._furthest_kw, self._direction = grid_kw, -self._direction
            is_calm = now_s - max(scene.disturbed_s, scene.plant.last_fault_s()) > _WITHIN_S
            if not self._finds_more_sun(is_calm) and is_calm:
                self._turns_s.append(now_s)
                took_s = now_s - self._turns_s[0]
                if len(self._turns_s) > _MOST_TURNS and took_s <= _SETTLED_AFTER_S:
                    turns = len(self._turns_s)
                    yield "settling", f"the grid power turned {turns} times in {took_s:.0f} calm s"

    def _finds_more_sun(self, is_calm: bool) -> bool:
        """An array that hides the sun is raised by steps. That ends, as each is a new high."""
        plant, before_kw = self._scene.plant, self._most_pv_kw
        if PV not in plant.parts or plant.member.simulator.pv_reports_available:
            return False
        pv_kw = plant.parts[PV].flow(plant.ambient).power_kw
        self._most_pv_kw = max(pv_kw, before_kw * is_calm)
        return pv_kw > before_kw + SLACK_KW
