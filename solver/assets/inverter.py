"""A hybrid inverter, with one AC limit for the PV and the batteries behind it."""

from typing import Annotated

from pydantic import Strict

from solver.site.asset import Asset
from solver.site.bottleneck import Bottleneck


class Inverter(Bottleneck):
    """PV above its limit can charge a battery. Its losses are in those of its units."""

    kind, order, several = "inverter", 45, True

    behind: Annotated[tuple[str, ...], Strict(False)] | None = None
    """The names of its units. Default: all PV and batteries. With several inverters, each needs
    this and a `name`."""

    def carries(self, unit: Asset) -> bool:
        return unit.is_dc and (self.behind is None or unit.unit in self.behind)
