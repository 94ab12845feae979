"""The site model written again for HiGHS, row by row, sharing no code with the solver."""

from math import ceil, inf

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import dok_array

BIG_KW = 500


class Yardstick:
    def __init__(self):
        self.columns, self.rows = [], []

    def column(self, upper=inf, cost=0.0, lower=0.0, whole=False):
        self.columns.append([lower, upper, cost, whole])
        return len(self.columns) - 1

    def row(self, terms, lower=-inf, upper=inf):
        self.rows.append(([term for term in terms if term[0] is not None], lower, upper))

    def either(self, one, other):
        choice = self.column(1, whole=True)
        self.row([(one, 1), (choice, -BIG_KW)], upper=0)
        self.row([(other, 1), (choice, BIG_KW)], upper=BIG_KW)

    def optimum(self):
        lower, upper, cost, whole = np.array(self.columns, float).T
        matrix = dok_array((len(self.rows), len(self.columns)))
        for index, (terms, _, _) in enumerate(self.rows):
            for column, weight in terms:
                matrix[index, column] += weight
        limits = LinearConstraint(matrix, *np.array([row[1:] for row in self.rows]).T)
        result = milp(
            cost,
            constraints=limits,
            bounds=Bounds(lower, upper),
            integrality=whole,
            options={"mip_rel_gap": 0},
        )
        assert result.success, result.message
        return result.fun

    def add_site(self, site, inputs):
        """Equal steps, explicit end values and an ORC long off. Returns imports and exports."""
        h, steps = inputs.hours[0], range(inputs.steps)
        power, heat = [[] for _ in steps], [[] for _ in steps]
        if site.battery:
            self._battery(site.battery, inputs.state, h, power)
        if site.orc:
            self._orc(site.orc, h, power, heat)
        meter, level = [], None
        for t in steps:
            bought = self.column(site.grid.most_import_kw, h * inputs.buy_per_kwh[t])
            sold = self.column(site.grid.most_export_kw, -h * inputs.sell_per_kwh[t])
            self.either(bought, sold)
            meter.append((bought, sold))
            pv = self.column(inputs.pv_available_kw[t] if site.pv else 0)
            unserved = self.column(inputs.demand_kw[t], 10 * h)
            flows = [*power[t], (bought, 1), (sold, -1), (pv, 1), (unserved, 1)]
            self.row(flows, inputs.demand_kw[t], inputs.demand_kw[t])
            level = self._heat(site, inputs, t, heat[t], level)
        if site.tank:
            self.columns[level][2] = -site.tank.end_value_per_kwh
        return meter

    def _heat(self, site, inputs, t, used, before):
        h, field, tank = inputs.hours[0], site.collector, site.tank
        sun_kw = field.area_m2 * inputs.irradiance_w_m2[t] / 1000 if field else 0
        collected = self.column(
            field.efficiency * field.exchanger_efficiency * sun_kw if field else 0
        )
        level = self.column(tank.capacity_kwh if tank else 0)
        kept = (1 - tank.loss_per_hour) ** h if tank else 0
        start = kept * inputs.state.tank_kwh if t == 0 else 0
        self.row([(level, 1), (before, -kept), (collected, -h), *used], start, start)
        return level

    def _battery(self, battery, state, h, power):
        floor = min(battery.min_kwh, state.battery_kwh)
        top = battery.capacity_kwh if battery.max_kwh is None else battery.max_kwh
        before, discharges = None, []
        for t, flows in enumerate(power):
            charge = self.column(battery.charge_kw, h * battery.wear_per_kwh)
            discharge = self.column(battery.discharge_kw, h * battery.wear_per_kwh)
            level = self.column(max(top, state.battery_kwh), lower=floor)
            self.either(charge, discharge)
            start = state.battery_kwh if t == 0 else 0
            change = [
                (charge, -h * battery.charge_efficiency),
                (discharge, h / battery.discharge_efficiency),
            ]
            self.row([(level, 1), (before, -1), *change], start, start)
            if battery.fade:
                rate = battery.capacity_kwh * battery.fade / battery.lifetime_throughput_kwh
                discharges.append((discharge, h * rate))
                self.row([(level, 1), *discharges], upper=battery.capacity_kwh)
            flows += [(discharge, 1), (charge, -1)]
            before = level
        self.columns[before][2] = -battery.end_value_per_kwh

    def _orc(self, orc, h, power, heat):
        on = [self.column(1, whole=True) for _ in power]
        up, down = (ceil(time.total_seconds() / 3600 / h) for time in (orc.min_up, orc.min_down))
        for t, (flows, used) in enumerate(zip(power, heat, strict=True)):
            net = self.column(cost=h * orc.cost_per_kwh / (1 - orc.back_work_ratio))
            self.row([(net, 1), (on[t], -orc.max_kw)], upper=0)
            self.row([(net, 1), (on[t], -orc.min_kw)], lower=0)
            switch = [(on[t], 1), (on[t - 1] if t else None, -1)]
            self.row([*switch, (self.column(cost=orc.start_cost), -1)], upper=0)
            for later in on[t + 1 : t + up]:
                self.row([*switch, (later, -1)], upper=0)
            for later in on[t + 1 : t + down]:
                self.row([*switch, (later, -1)], lower=-1)
            flows.append((net, 1))
            used.append((net, h / orc.efficiency))
