"""Spares registers that a PLC keeps in flash memory, which each write wears."""

from controller.field.endpoint.backend import DeviceError
from controller.field.gateway.map.points import Point

_RESERVE = 6
"""Writes beyond the budget that are kept for going safe."""


class WriteBudget:
    def __init__(self) -> None:
        self._credit: dict[Point, tuple[float, float]] = {}

    def spend(self, points: list[Point], now_s: float, *, going_safe: bool) -> None:
        """One write for each persistent point, or for none. Raises `DeviceError`."""
        spent = {}
        for point in points:
            if per_day := point.writes_per_day:
                credit, then_s = self._credit.get(point, (per_day, now_s))
                credit = min(credit + (now_s - then_s) * per_day / 86_400, per_day) - 1
                if credit < (-_RESERVE if going_safe else 0):
                    raise DeviceError(f"{point.key} has had its {per_day} writes for a day")
                spent[point] = credit, now_s
        self._credit |= spent
