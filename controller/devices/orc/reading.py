"""What an ORC's controller reports, of the unit and of its tank."""

from dataclasses import dataclass

from controller.devices.device import PowerReading, live_limit_kw
from controller.runtime.quantities import HOT
from solver.assets import Orc
from solver.site.asset import Range

TANK_SENSORS = ("tank_c", "tank_top_c", "tank_bottom_c")


@dataclass(frozen=True)
class OrcReading(PowerReading):
    kind = "orc"
    limit_kw: float | None = None
    tank_kwh: float | None = None
    running: bool | None = None
    tripped: bool | None = None
    heat_in_kw: float | None = None
    heat_kw: float | None = None
    source_c: float | None = None
    condenser_c: float | None = None
    tank_c: float | None = None
    tank_top_c: float | None = None
    tank_bottom_c: float | None = None

    @property
    def allowed_kw(self) -> Range:
        return 0.0, live_limit_kw(self.limit_kw)

    def level_by_temperature_kwh(self, orc: Orc) -> float | None:
        """Each sensor that works stands for an equal layer. One below `empty_c` holds nothing."""
        if orc.source_by_level is None:
            return None
        empty_c, k_per_kwh = orc.source_by_level
        layers_c = (getattr(self, name) for name in TANK_SENSORS)
        above_k = [
            max(c - empty_c, 0.0)
            for c in layers_c
            if c is not None and HOT.lowest <= c <= HOT.highest
        ]
        return sum(above_k) / len(above_k) / k_per_kwh if above_k else None
