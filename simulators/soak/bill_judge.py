"""Holds a site's statements against the energy that really passed its meter."""

from collections import deque
from collections.abc import Iterator, Sequence

from controller.devices.meters import METER
from controller.market.ledger.records import StatementLine
from simulators.plant.site import Counters
from simulators.soak.scene import Scene
from solver.inputs import Commodity

_ROUNDING_KWH = 0.002
_LATE_S = 30.0
"""A meter's value is at most 15 s old, and is read at least every 10 s."""
_LONGEST_GUESS_S = 3600.0


class BillJudge:
    """A reset destroys what the meter had counted unread, so that much may be off."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._recent: deque[tuple[float, float]] = deque()
        """The true power, back to before the meter was last read."""
        self._read_since_s = self._judged_reset_s = self._lost_kwh = 0.0

    def look(self, grid_kw: float, *, running: bool) -> None:
        scene, now_s, recent = self._scene, self._scene.now_s, self._recent
        recent.append((now_s, abs(grid_kw)))
        reset_s = scene.plant.reset_s
        if not running or scene.plant.last_fault_s(METER) > now_s:
            self._read_since_s = now_s
        if now_s - max(self._read_since_s, reset_s) < _LATE_S:
            return
        if reset_s > self._judged_reset_s:
            self._judged_reset_s, since_s = reset_s, recent[0][0]
            unread_s = now_s - since_s + _LONGEST_GUESS_S * (scene.blind_jump_s >= since_s)
            self._lost_kwh += self._most_kw * unread_s / 3600
        while recent[0][0] < now_s - 2 * _LATE_S:
            recent.popleft()

    def close(self, lines: Sequence[StatementLine], true: Counters) -> Iterator[tuple[str, str]]:
        """`true` is as of the end of the last step, whose last seconds a late meter puts later."""
        slack_kwh = _ROUNDING_KWH + self._lost_kwh + self._most_kw * _LATE_S / 3600
        settled = [e for e in lines if e.commodity == Commodity.POWER and e.alone is not None]
        for name, true_kwh in vars(true).items():
            billed_kwh = sum(getattr(line, name) for line in settled)
            if abs(billed_kwh - true_kwh) > slack_kwh:
                seen = f"{billed_kwh:.3f} on the statement, and {true_kwh:.3f} true"
                yield "billing", f"{name} is {seen}"

    @property
    def _most_kw(self) -> float:
        return max(power_kw for _, power_kw in self._recent)
