"""How far an ORC, its collectors and its tank differ from what the scenario says."""

from dataclasses import dataclass

import numpy as np

from solver.assets.collector import Collector
from solver.assets.orc.dispatch import Orc
from solver.assets.orc.machine import AT_EQUAL_HEAT
from solver.assets.tank import Tank
from solver.inputs import USUAL_AIR_C, Floats
from solver.milp.expression import Factor
from solver.site.site import Site

AIR_SPAN_K = 15.0
_AIRS_C = USUAL_AIR_C + AIR_SPAN_K * np.arange(-2.0, 3.0)
_NO_LOAD_MATTERS = 0.04
_LEAST_LOAD = 0.1
"""A unit that is said to run at any load, but takes heat at none, is kept above this share."""


@dataclass(frozen=True)
class Correction:
    """All are 0 for a plant that is as described."""

    heat: float = 0.0
    """The share of heat that the ORC takes more, at any load."""
    low_load: float = 0.0
    hot_air: float = 0.0
    cold_air: float = 0.0
    """As shares of its heat at full load: what it takes more besides at its lowest load, and with
    the air `AIR_SPAN_K` above or below 20 C."""
    collector: float = 0.0
    tank: float = 0.0
    """The share by which the field's heat, and the tank's capacity, are larger."""

    def of_site(self, site: Site, name: str) -> Site:
        """`name` is the ORC's."""
        site = site.with_each(Orc, lambda orc: self.of_orc(orc) if orc.name == name else orc)
        more = 1 + self.tank

        def field(collector: Collector) -> Collector:
            full = collector.full_tank and (collector.full_tank[0] * more, collector.full_tank[1])
            area_m2 = collector.area_m2 * (1 + self.collector)
            return collector.model_copy(update={"area_m2": area_m2, "full_tank": full})

        def tank(given: Tank) -> Tank:
            return given.model_copy(update={"capacity_kwh": given.capacity_kwh * more})

        def fed(orc: Orc) -> Orc:
            """Its temperatures stay where they were."""
            line = orc.source_by_level and (orc.source_by_level[0], orc.source_by_level[1] / more)
            levels = {"start_kwh": orc.start_kwh * more, "stop_kwh": orc.stop_kwh * more}
            return orc.model_copy(update={**levels, "source_by_level": line})

        return site.with_each(Collector, field).with_each(Tank, tank).with_each(Orc, fed)

    def of_orc(self, orc: Orc) -> Orc:
        """One without a minimum load gets a low one, if it has shown that it needs that."""
        if not any(self.of_heat):
            return orc
        loads_kw = np.array([net_kw for net_kw, _ in orc.points])
        switches = max(self.low_load, abs(self.hot_air), abs(self.cold_air)) >= _NO_LOAD_MATTERS
        if switches and not orc.min_kw:
            loads_kw = np.unique(loads_kw.clip(_LEAST_LOAD * orc.max_kw))
        heats_kw = self.heat_kw(orc, loads_kw, USUAL_AIR_C)
        changes: dict[str, object] = {"efficiency": orc.max_kw / heats_kw.item(-1)}
        if loads_kw[0] or orc.part_load:
            heats_kw *= loads_kw > 0
            points = tuple(zip(loads_kw.tolist(), heats_kw.tolist(), strict=True))
            changes |= {"part_load": points, "min_kw": loads_kw.item(0)}
        if loads_kw[0] and (self.hot_air or self.cold_air):
            span_kw = heats_kw[-1] - heats_kw[0]
            per_heat = (loads_kw[-1] - loads_kw[0]) / span_kw if span_kw else orc.efficiency
            airs_c = np.union1d(_AIRS_C, [air_c for air_c, _ in orc.by_air])
            lost_kw = (
                per_heat
                * orc.points[-1][1]
                * (terms(orc, loads_kw[-1], airs_c)[:, 2:] @ self.of_heat[2:])
            )
            shares = (orc.air_share(airs_c) - lost_kw / (AT_EQUAL_HEAT * orc.max_kw)).clip(0, 3)
            by_air = tuple(zip(airs_c.tolist(), shares.tolist(), strict=True))
            changes |= {"by_air": by_air, "air_is_learnt": not orc.by_air}
        return orc.model_copy(update=changes)

    @property
    def of_heat(self) -> tuple[float, ...]:
        return self.heat, self.low_load, self.hot_air, self.cold_air

    def heat_kw(self, orc: Orc, net_kw: Factor, air_c: Factor) -> Floats:
        """What the ORC of the scenario really takes."""
        more = terms(orc, net_kw, air_c) @ self.of_heat
        return np.asarray(orc.heat_for(net_kw, air_c) + orc.points[-1][1] * more)

    def multiples(self, orc: Orc) -> dict[str, float]:
        """For operators: what is now believed, over what the scenario says."""
        lowest_kw = orc.min_kw or _LEAST_LOAD * orc.max_kw
        cases = {
            "heat_at_full_load": (orc.max_kw, USUAL_AIR_C),
            "heat_at_lowest_load": (lowest_kw, USUAL_AIR_C),
            "heat_in_hot_air": (orc.max_kw, USUAL_AIR_C + AIR_SPAN_K),
        }
        heats = {
            name: float(self.heat_kw(orc, *at) / orc.heat_for(*at)) for name, at in cases.items()
        }
        return heats | {"collector_heat": 1 + self.collector, "tank_capacity": 1 + self.tank}


def terms(orc: Orc, net_kw: Factor, air_c: Factor) -> Floats:
    """What each of `Correction.of_heat` is multiplied by, along the last axis."""
    lowness = (orc.max_kw - net_kw) / (orc.max_kw - orc.min_kw or np.inf)
    warmer = (air_c - USUAL_AIR_C) / AIR_SPAN_K
    loads_kw, heats_kw = zip(*orc.points, strict=True)
    each = np.empty((*np.shape(lowness + warmer), 4))
    each[..., 0] = np.interp(net_kw, loads_kw, heats_kw) / heats_kw[-1]
    each[..., 1], each[..., 2], each[..., 3] = np.minimum(lowness, 1), warmer, -warmer
    return np.maximum(each, 0)
