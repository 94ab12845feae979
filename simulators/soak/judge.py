"""All that one site is judged on. Of the controller it sees only setpoints, alarms and bills."""

from collections.abc import Iterator

from controller.devices.meters import METER
from controller.devices.orc import ORC
from controller.loop.status import AlarmKind, SiteStatus
from simulators.soak.bill_judge import BillJudge
from simulators.soak.device_judge import BatteryJudge, OrcJudge
from simulators.soak.grid_judge import LimitJudge, SettlingJudge
from simulators.soak.scene import Scene
from simulators.soak.station import Wire


class Judge:
    """It yields the kind and the detail of each violation."""

    def __init__(self, scene: Scene, wire: Wire) -> None:
        self._scene, self._wire = scene, wire
        self._limits, self._settling = LimitJudge(scene), SettlingJudge(scene)
        self._battery, self._orc = BatteryJudge(scene), OrcJudge(scene)
        self.bills = BillJudge(scene)

    def look(self, status: SiteStatus | None) -> Iterator[tuple[str, str]]:
        """Just before each dispatch. There is no status while the controller is down."""
        scene = self._scene
        if status is None or scene.paused or scene.plant.last_fault_s(METER) > scene.now_s:
            scene.unattended_s = scene.now_s
        if status and "dispatch failed" in status.reason:
            yield "exception", status.reason
        alarms = {alarm.kind: alarm.detail for alarm in status.alarms} if status else {}
        if AlarmKind.PLANNING in alarms:
            yield "exception", alarms[AlarmKind.PLANNING]
        sent, self._wire.sent = self._wire.sent, []
        grid_kw, control = scene.plant.metered().power_kw, self._wire.endpoint.control(ORC)
        self.bills.look(grid_kw, running=status is not None)
        yield from self._limits.look(grid_kw, alarms)
        yield from self._settling.look(grid_kw, alarms)
        yield from self._battery.look(sent)
        lapsed = status is None and not (control and control.leased)
        yield from self._orc.look(grid_kw, sent, leased=not lapsed)
