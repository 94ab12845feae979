"""The flows and levels that a plan chooses."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from solver.inputs import Commodity, Floats


@dataclass(frozen=True, eq=False)
class Schedule:
    """One value a step. Levels are at the end of the step; an absent asset's values are zero."""

    import_kw: Floats
    export_kw: Floats
    unserved_kw: Floats
    collected_kw: Floats
    tank_kwh: Floats
    orc_kw: Floats
    orc_on: Floats
    pv_kw: Floats
    charge_kw: Floats
    discharge_kw: Floats
    battery_kwh: Floats
    low_water_kw: Floats
    tank_water_kw: Floats
    backup_kw: Floats
    low_tank_kwh: Floats
    heater_kw: Floats
    engine_kw: Floats
    engine_on: Floats
    recovered_kw: Floats
    phase_change_kwh: Floats
    water_heater_kw: Floats
    exchanger_kw: Floats
    water_short_kw: Floats
    water_heater_kwh: Floats
    solar_heat_kw: Floats
    boiler_kw: Floats
    heat_import_kw: Floats
    heat_export_kw: Floats
    heat_unserved_kw: Floats

    @classmethod
    def joined(cls, parts: Sequence["Schedule"]) -> "Schedule":
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in COLUMNS))

    def metered_kw(self, commodity: Commodity) -> Floats:
        """Above zero the site imports."""
        if commodity == Commodity.POWER:
            return self.import_kw - self.export_kw
        return self.heat_import_kw - self.heat_export_kw

    def on_off_from(self, step: int) -> dict[str, Floats]:
        return {"orc_on": self.orc_on[step:], "engine_on": self.engine_on[step:]}

    def part(self, first: int, end: int) -> "Schedule":
        return Schedule(**{name: values[first:end] for name, values in vars(self).items()})


COLUMNS = tuple(column.name for column in fields(Schedule))
