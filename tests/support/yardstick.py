"""The site model written again for HiGHS, row by row, sharing no code with the solver."""

from collections import Counter
from datetime import datetime, timedelta
from math import ceil, inf
from zoneinfo import ZoneInfo

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import dok_array

BIG_KW = 500


def quarters_by_window(load, start_s, count):
    """The quarters of an hour from `start_s` in each window that is open within `count` of them."""
    opens, due = (timedelta(hours=int(t[:2]), minutes=int(t[3:])) for t in load.hours.split("-"))
    length, windows, shown = (due - opens) % timedelta(1) or timedelta(1), {}, None
    for quarter in range(-8, count + 110):
        clock = datetime.fromtimestamp(start_s + 900 * quarter, ZoneInfo(load.zone))
        shown = max(clock.replace(tzinfo=None), shown or clock.replace(tzinfo=None))
        day = (shown - opens).replace(hour=0, minute=0)
        if quarter >= 0 and shown - opens - day < length:
            windows.setdefault(day, []).append(quarter)
    return [window for window in windows.values() if window[0] <= count]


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
        for load in (unit for unit in site.units if unit.kind == "load"):
            self._load(load, inputs, power)
        if site.heat_pump:
            self._heat_pump(site, inputs, power)
        dearer = 2 * inputs.own["heat_pump_cop"].max() if site.heat_pump else 1
        meter, level, drawn = [], None, []
        for t in steps:
            bought = self.column(site.grid.most_import_kw, h * inputs.buy_per_kwh[t])
            sold = self.column(site.grid.most_export_kw, -h * inputs.sell_per_kwh[t])
            self.either(bought, sold)
            meter.append((bought, sold))
            pv = self.column(inputs.pv_available_kw[t] if site.pv else 0)
            unserved = self.column(inputs.demand_kw[t], 10 * h * dearer)
            drawn.append((bought, unserved))
            flows = [*power[t], (bought, 1), (sold, -1), (pv, 1), (unserved, 1)]
            self.row(flows, inputs.demand_kw[t], inputs.demand_kw[t])
            level = self._heat(site, inputs, t, heat[t], level)
        if site.tank:
            self.columns[level][2] = -site.tank.end_value_per_kwh
        self._connection(site.grid, inputs, meter, drawn)
        self.unserved = [unserved for _, unserved in drawn]
        return meter

    def _connection(self, grid, inputs, meter, drawn):
        """Limits by step, the standing charge, and one peak for each month."""
        for way, key in enumerate(("import_limit_kw", "export_limit_kw")):
            for flows, limit in zip(meter, inputs.own.get(key, ()), strict=False):
                self.row([(flows[way], 1)], upper=limit)
        self.column(1, grid.standing_per_day * sum(inputs.hours) / 24, lower=1)
        state, peaks = inputs.state, {}
        for t, flows in enumerate(drawn if grid.peak_per_kw else ()):
            if (month := inputs.own["month"][t]) not in peaks:
                paid = state.later_peak_kw if t else state.peak_kw
                peaks[month] = self.column(inf, grid.peak_per_kw, max(paid, grid.peak_floor_kw))
                self.column(paid, -grid.peak_per_kw, paid)
            h = inputs.hours[t]
            kwh, before_h = (0, 0) if t else (state.step_import_kwh, state.step_metered_h)
            self.row([*((flow, h) for flow in flows), (peaks[month], -h - before_h)], upper=-kwh)

    def _heat_pump(self, site, inputs, power):
        """With a COP that is a series, on a heat bus that has only its meter besides."""
        h = inputs.hours[0]
        for t, flows in enumerate(power):
            demand, cop = inputs.heat_demand_kw[t], inputs.own["heat_pump_cop"][t]
            pump = self.column(site.heat_pump.max_kw)
            bought = self.column(site.heat.most_import_kw, h * inputs.heat_buy_per_kwh[t])
            sold = self.column(site.heat.most_export_kw, -h * inputs.heat_sell_per_kwh[t])
            self.either(bought, sold)
            cold = self.column(demand, 10 * h)
            self.row([(pump, cop), (bought, 1), (sold, -1), (cold, 1)], demand, demand)
            flows.append((pump, -1))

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

    def _load(self, load, inputs, power):
        """One column for each window and step. Its windows are found by reading the clock."""
        h, draws = inputs.hours[0], [[] for _ in power]
        for window in quarters_by_window(load, inputs.start_s, round(4 * h * inputs.steps)):
            inside = [quarter for quarter in window if quarter < 4 * h * inputs.steps]
            later_h = (len(window) - len(inside)) / 4
            held = load.level_in(inputs.state) if window[0] == 0 else 0
            needed, worth = load.energy_kwh - held, load.end_value_per_kwh * (later_h > 0)
            self.column(held, -worth, held)
            runs = max(ceil(needed / (load.max_kw * h)), 1)
            taken = []
            for t, count in Counter(int(quarter / 4 // h) for quarter in inside).items():
                draw = self.column(load.max_kw * count / 4 / h, -h * worth)
                if load.min_kw and count == 4 * h:
                    on = self.column(1, whole=True)
                    self.row([(draw, 1), (on, -load.max_kw)], upper=0)
                    self.row([(draw, 1), (on, -min(load.min_kw, needed / runs / h))], lower=0)
                taken.append((draw, h))
                draws[t].append((draw, -1))
            self.row(taken, upper=needed)
            self.row([*taken, (self.column(cost=7.5), 1)], lower=needed - load.max_kw * later_h)
        for flows, own in zip(power, draws, strict=True):
            flows += own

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
