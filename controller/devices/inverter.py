"""A hybrid inverter. It is no device of its own: the units behind it are read and commanded."""

from collections.abc import Sequence

from controller.devices.table import UnitName, UnitTable
from controller.runtime.errors import suggestion
from solver.assets import Inverter
from solver.site.asset import Asset


class InverterTable(Inverter, UnitTable):
    """A hybrid inverter, which PV and batteries share."""

    name: UnitName = ""

    def check(self, beside: Sequence[UnitTable]) -> None:
        tables: Sequence[object] = beside
        able = [unit for unit in tables if isinstance(unit, Asset) and unit.is_dc]
        names = [unit.unit for unit in able]
        for name in self.behind or ():
            if name not in names:
                cure = suggestion(name, names) if names else "add one"
                raise ValueError(f"{self.place}.behind: {name!r} is no pv or battery here; {cure}")
        if not (own := self.among(able)):
            raise ValueError(f"{self.place}: needs a pv or a battery behind it")
        for other in beside:
            if isinstance(other, Inverter) and other is not self and (shared := other.among(own)):
                raise ValueError(
                    f"{self.place}: {shared[0].label} is also behind {other.label}; "
                    "list each inverter's own units in `behind`"
                )
