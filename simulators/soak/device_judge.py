"""Judges what a site's battery and ORC are put through."""

from collections.abc import Iterator, Sequence
from math import inf

from controller.devices.battery import BATTERY
from controller.devices.device import Device
from controller.devices.meters import METER
from controller.devices.orc import ORC
from simulators.faults.faults import FaultKind
from simulators.soak.plant import Switch
from simulators.soak.scene import Scene
from solver.assets import Battery, Orc

Sent = Sequence[tuple[Device, float | None]]

_ROUNDING = 1e-3
_SWITCH_SLACK_S = 2.0
_EXCUSE_LASTS_S = 60.0
_UNREACHABLE = (FaultKind.REFUSAL, FaultKind.DROPOUT, FaultKind.DEAF, FaultKind.LIE)


class BatteryJudge:
    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._looked_s = self._driven_kwh = 0.0

    def look(self, sent: Sent) -> Iterator[tuple[str, str]]:
        scene, battery, cells = (
            self._scene,
            self._scene.site.get(Battery),
            self._scene.plant.battery,
        )
        if not (battery and cells):
            return
        for device, told_kw in sent:
            if device == BATTERY and told_kw is not None:
                if (
                    not -battery.charge_kw - _ROUNDING
                    <= told_kw
                    <= battery.discharge_kw + _ROUNDING
                ):
                    yield "battery", f"told {told_kw:.2f} kW, which is past its rating"
        hours, self._looked_s = (scene.now_s - self._looked_s) / 3600, scene.now_s
        power_kw = cells.flow(scene.plant.ambient).power_kw
        low = cells.level_kwh < battery.min_kwh
        high = cells.level_kwh > battery.top_kwh
        excused_s = max(scene.event_s, scene.unattended_s, scene.plant.last_fault_s(BATTERY))
        if not (low or high) or excused_s >= scene.now_s:
            self._driven_kwh = 0.0
            return
        self._driven_kwh += max(power_kw if low else -power_kw, 0.0) * hours
        rating_kw = battery.discharge_kw if low else battery.charge_kw
        if self._driven_kwh > rating_kw * scene.lateness_s / 3600:
            side = "below min_kwh" if low else "above max_kwh"
            yield "battery", f"driven {self._driven_kwh:.2f} kWh further while {side}"


class OrcJudge:
    def __init__(self, scene: Scene) -> None:
        self._scene, self._judged = scene, 1
        self._may_stop_s = self._told_off_s = -inf

    def look(self, grid_kw: float, sent: Sent, *, leased: bool) -> Iterator[tuple[str, str]]:
        scene, orc, switches = self._scene, self._scene.site.get(Orc), self._scene.plant.switches
        if not (orc and orc.min_kw):
            return
        if not leased or self._may_stop(grid_kw, orc.min_kw):
            self._may_stop_s = scene.now_s
        if any(device == ORC and not told_kw for device, told_kw in sent):
            self._told_off_s = scene.now_s
        while self._judged < len(switches):
            before, switch = switches[self._judged - 1 : self._judged + 1]
            self._judged += 1
            least_s = (orc.min_down if switch.running else orc.min_up).total_seconds()
            lasted_s = switch.at_s - before.at_s
            if lasted_s < least_s - _SWITCH_SLACK_S and not self._is_excused(before, switch):
                what = "rested" if switch.running else "ran"
                yield "orc", f"{what} for {lasted_s:.0f} s of {least_s:.0f}"

    def _may_stop(self, grid_kw: float, min_kw: float) -> bool:
        """For a pause, a lost reading, a fault, lack of heat or the export limit."""
        scene, plant = self._scene, self._scene.plant
        export_kw = max(-grid_kw, min_kw - plant.ambient.demand_kw)
        return (
            scene.paused
            or plant.last_fault_s(ORC, METER) > scene.now_s
            or not scene.has_heat(min_kw, _EXCUSE_LASTS_S)
            or export_kw > scene.site.grid.most_export_kw + _ROUNDING
        )

    def _is_excused(self, before: Switch, switch: Switch) -> bool:
        scene = self._scene
        if scene.blind_jump_s >= before.at_s:
            return True
        if not switch.running:
            tripped = (
                scene.plant.last_fault_s(ORC, kind=FaultKind.TRIP) >= switch.at_s - _SWITCH_SLACK_S
            )
            return tripped or switch.by_itself or switch.at_s - self._may_stop_s < _EXCUSE_LASTS_S
        unreachable_s = max(scene.plant.last_fault_s(ORC, kind=kind) for kind in _UNREACHABLE)
        if before.by_itself and unreachable_s >= switch.at_s:
            return True  # It came back on a setpoint that nobody could take from it.
        # A unit that drops out and comes back before anyone could see it was not started.
        hidden_s = max(before.at_s, scene.unattended_s, scene.plant.last_fault_s(ORC))
        return self._told_off_s < before.at_s and switch.at_s - hidden_s <= scene.lateness_s
