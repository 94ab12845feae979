"""The flows and levels that a plan chooses."""

from dataclasses import dataclass, fields

from solver.inputs import Floats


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

    def part(self, first: int, end: int) -> "Schedule":
        return Schedule(**{name: values[first:end] for name, values in vars(self).items()})


COLUMNS = tuple(column.name for column in fields(Schedule))
