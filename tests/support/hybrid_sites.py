"""Random sites with hybrid inverters and batteries under rules, and the yardstick for them."""

from dataclasses import replace
from itertools import permutations

from solver.assets import Inverter, Site
from solver.assets.battery import BatteryState
from solver.state import SiteState
from tests.support.random_sites import random_site
from tests.support.sites import battery
from tests.support.yardstick import BIG_KW, Yardstick


def random_hybrid(rng, name="a", **shape):
    (site, inputs), uniform = random_site(rng, name, **shape), rng.uniform
    batteries = [
        battery(
            name=each,
            min_kwh=rng.choice([0, 2]),
            charge_kw=uniform(1, 8),
            discharge_kw=uniform(0, 8),
            charge_efficiency=rng.choice([1, 0.9]),
            discharge_efficiency=rng.choice([1, 0.8]),
            end_value_per_kwh=uniform(0, 0.3),
            standby_kw=rng.choice([0, uniform(0, 0.3)]),
            taper=rng.choice([0, uniform(0.05, 0.5)]),
            grid_charging=bool(rng.integers(2)),
            grid_export=bool(rng.integers(2)),
        )
        for each in ("one", "two")[: rng.choice([1, 1, 2])]
    ]
    inverters = [Inverter(max_kw=uniform(1, 6), behind=[None, ("pv", "one")][rng.integers(2)])]
    kept = [unit for unit in site.units if unit.kind in ("collector", "tank", "orc", "pv", "grid")]
    levels = {each.name: BatteryState(uniform(0, 10)) for each in batteries}
    state = SiteState({**inputs.state.units, **levels})
    units = [*kept, *batteries, *inverters[: rng.random() < 0.7]]
    return Site(name, units), replace(inputs, state=state)


class HybridYardstick(Yardstick):
    """Each rule has a binary of its own here, and no bound that only speeds up the search."""

    def add_site(self, site, inputs):
        self._site, self._inputs = site, inputs
        self._batteries = [unit for unit in site.units if unit.kind == "battery"]
        rest = Site(site.name, site.units, battery=battery(), pv=None, inverter=None)
        meter = super().add_site(rest, inputs)
        for column in self.unserved:  # Upkeep can go unserved too.
            self.columns[column][1] += sum(map(_upkeep_kw, self._batteries))
        for (bought, sold), (pv, flows) in zip(meter, self._steps, strict=True):
            self._rules(bought, sold, pv, flows)
        return meter

    def _battery(self, _, state, h, power):
        self._steps, levels = [], {}
        for t, bus in enumerate(power):
            pv, flows = self.column(self._inputs.pv_available_kw[t] if self._site.pv else 0), {}
            bus.append((pv, 1))
            for each in self._batteries:
                initial = state.units[each.name].battery_kwh
                charge, discharge = self.column(each.charge_kw), self.column(each.discharge_kw)
                level = self.column(10, lower=min(each.min_kwh, initial))
                self.either(charge, discharge)
                gain = (0 if t else initial) - h * each.standby_kw
                terms = (
                    (charge, -h * each.charge_efficiency),
                    (discharge, h / each.discharge_efficiency),
                )
                self.row([(level, 1), (levels.get(each), -1), *terms], gain, gain)
                if each.taper:
                    slope = each.charge_kw / (10 * each.taper)
                    self.row([(charge, 1), (level, slope)], upper=10 * slope + _upkeep_kw(each))
                bus += [(discharge, 1), (charge, -1)]
                levels[each], flows[each] = level, (charge, discharge)
            self._steps.append((pv, flows))
        for each, level in levels.items():
            self.columns[level][2] = -each.end_value_per_kwh

    def _rules(self, bought, sold, pv, flows):
        inverter, behind, spilled = self._site.inverter, [], None
        if inverter:
            behind = [each for each in flows if each.name in (inverter.behind or [each.name])]
            terms = [term for each in behind for term in zip(flows[each], (-1, 1), strict=True)]
            self.row([(pv, 1), *terms], -inverter.max_kw, inverter.max_kw)
            spilled = self.column()
            self._unless(spilled, [(spilled, 1), (pv, -1)], -inverter.max_kw)
        for one, other in permutations(flows, 2):
            self._unless(flows[other][1], [(flows[one][0], 1)], _upkeep_kw(one))
        ruled = [each for each in flows if not each.grid_charging]
        for group in (*([each] for each in ruled), ruled):
            free = [(spilled, -1)] if set(group) & set(behind) else []
            charges = [(flows[each][0], 1) for each in group]
            self._unless(bought, charges + free, sum(map(_upkeep_kw, group)))
        for each in flows:
            if not each.grid_export:
                self.either(flows[each][1], sold)

    def _unless(self, column, terms, upper):
        """The row holds, unless the column is 0."""
        holds = self.column(1, whole=True)
        self.row([(column, 1), (holds, -BIG_KW / 10)], upper=0)
        self.row([*terms, (holds, BIG_KW / 10)], upper=upper + BIG_KW / 10)


def _upkeep_kw(battery):
    return battery.standby_kw / battery.charge_efficiency
