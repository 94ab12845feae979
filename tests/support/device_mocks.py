"""Devices that people own, as Modbus units. Written from their register lists, not from the maps.

Each has `battery_w`, which is positive while it discharges. `house_w` is what the house draws
less what its panels give, and `grid_w` is positive on import.
"""

import struct

from tests.support.modbus_server import (
    ILLEGAL_VALUE,
    READ_HOLDING,
    READ_INPUT,
    WRITE_MANY,
    Unit,
    put,
    signed,
    words,
)


class Sdm630(Unit):
    """Floats in input registers, which it gives only whole and at most 40 at a time."""

    functions = (READ_HOLDING, READ_INPUT, WRITE_MANY)

    def __init__(self, grid_w, import_kwh, export_kwh):
        super().__init__(inputs=dict.fromkeys(range(108), 0))
        for address, value in {52: grid_w, 72: import_kwh, 74: export_kwh}.items():
            put(self.inputs, address, words("f", value))

    def answer(self, request):
        address, count = struct.unpack(">HH", request[1:5])
        if address % 2 or count % 2 or count > 80:
            return bytes([request[0] | 0x80, ILLEGAL_VALUE])
        return super().answer(request)


class _Hybrid(Unit):
    house_w, pv_w, level_percent, most_w = 700, 1200, 60, 5000

    @property
    def grid_w(self):
        return self.house_w - self.battery_w

    def hears_nothing_for(self, seconds):
        """Most have no timer."""

    def _within_rating(self, watts):
        return max(-self.most_w, min(self.most_w, watts))


def _chain(*models):
    """SunSpec registers from 40000, and where each model's ID register is."""
    table, starts = {40000: 0x5375, 40001: 0x6E53}, {}
    for model, length in (*models, (0xFFFF, 0)):
        starts[model] = 40000 + len(table)
        put(table, starts[model], [model, length, *[0] * length])
    return table, starts


class FroniusGen24(_Hybrid):
    """In "int + SF" mode. It keeps its own control, but within a window that model 124 sets."""

    def __init__(self):
        table, self._at = _chain(
            (1, 65), (103, 50), (120, 26), (121, 30), (122, 44), (123, 24), (160, 88), (124, 24)
        )
        super().__init__(table)
        self.storage = storage = self._at[124]
        self.mode, self.out_rate, self.in_rate = storage + 5, storage + 12, storage + 13
        self.revert_s, self.grid_charging = storage + 15, storage + 17
        assert (self.mode, self.out_rate) == (40348, 40355)
        self.holding |= {self.out_rate: 10_000, self.in_rate: 10_000, storage + 2: self.most_w}
        self.holding |= dict.fromkeys((storage + 22, storage + 25), words("h", -2)[0])
        self.holding[self._at[160] + 8] = 4
        self.refusals = 0
        self.meter = _FroniusMeter(self)
        self.units = {1: self, 200: self.meter}

    def _window(self, table):
        """The least and the most discharge, in percent."""
        mode = table[self.mode]
        least = -signed(table[self.in_rate]) / 100 if mode & 1 else -100
        return least, signed(table[self.out_rate]) / 100 if mode & 2 else 100

    @property
    def battery_w(self):
        least, most = (percent * self.most_w / 100 for percent in self._window(self.holding))
        watts = max(least, min(most, self.house_w))
        return watts if self.holding[self.grid_charging] else max(watts, min(0, self.house_w))

    def refuses(self, written):
        table = self.holding | written
        least, most = self._window(table)
        known = {self.mode, self.out_rate, self.in_rate, self.revert_s, self.grid_charging}
        rates = (abs(signed(table[rate])) for rate in (self.out_rate, self.in_rate))
        if least > most or max(rates) > 10_000 or not known.issuperset(written):
            self.refusals += 1
            return ILLEGAL_VALUE
        return None

    def hears_nothing_for(self, seconds):
        if 0 < self.holding[self.revert_s] <= seconds:
            self.holding[self.mode] = 0

    def refresh(self):
        strings, inverter = self._at[160], self._at[103]
        modules = (self.pv_w - 300, 300, max(0, -self.battery_w), max(0, self.battery_w))
        put(self.holding, strings + 4, words("h", -1))
        for index, watts in enumerate(modules):
            put(self.holding, strings + 10 + 20 * index + 11, words("H", watts * 10))
        put(self.holding, inverter + 14, words("h", self.pv_w + self.battery_w))
        put(self.holding, self._at[124] + 8, words("H", self.level_percent * 100))


class _FroniusMeter(Unit):
    import_wh, export_wh = 1_234_500, 678_900

    def __init__(self, inverter):
        table, starts = _chain((1, 65), (203, 105))
        super().__init__(table)
        self._inverter, self._start = inverter, starts[203]

    def refresh(self):
        put(self.holding, self._start + 18, words("h", self._inverter.grid_w / 10))
        put(self.holding, self._start + 22, words("h", 1))
        put(self.holding, self._start + 38, words("I", self.export_wh / 100))
        put(self.holding, self._start + 46, words("I", self.import_wh / 100))
        put(self.holding, self._start + 54, words("h", 2))


class VictronEss(_Hybrid):
    """Unit 100 in mode 2: it moves the battery until the grid meets a target, for ever."""

    TARGET = 2716

    def __init__(self):
        super().__init__(dict.fromkeys((820, 821, 822, 842, 843, 850, 2700, 2703, 2716, 2717), 0))
        self.holding[2902] = 1
        self.inputs = self.holding  # It answers both read functions alike.
        self.units = {100: self}

    @property
    def battery_w(self):
        high, low = self.holding[self.TARGET], self.holding[self.TARGET + 1]
        return self._within_rating(self.house_w - (signed(high) * 0x10000 + low))

    def refresh(self):
        phases = (self.grid_w + 300, -100, -200)
        put(self.holding, 820, [words("h", watts)[0] for watts in phases])
        put(self.holding, 842, [*words("h", -self.battery_w), self.level_percent])
        self.holding[850] = self.pv_w


class SungrowHybrid(_Hybrid):
    """Older firmware gives the battery's power without a sign, and its direction in 13000."""

    MODE, COMMAND, POWER = 13049, 13050, 13051
    _DIRECTIONS = ((0xAA, -1), (0xBB, 1), (0xCC, 0))

    def __init__(self, *, is_signed):
        holding = {self.MODE: 0, self.COMMAND: 0xCC, self.POWER: 0}
        super().__init__(holding, dict.fromkeys(range(12999, 13047), 0))
        self.is_signed, self.units = is_signed, {1: self}

    @property
    def battery_w(self):
        if self.holding[self.MODE] != 2:
            return self._within_rating(self.house_w)
        return dict(self._DIRECTIONS)[self.holding[self.COMMAND]] * self.holding[self.POWER]

    def refuses(self, written):
        table = self.holding | written
        is_known = table[self.MODE] in (0, 2) and table[self.COMMAND] in dict(self._DIRECTIONS)
        return None if is_known and table[self.POWER] <= self.most_w else ILLEGAL_VALUE

    def refresh(self):
        watts = self.battery_w
        self.inputs[13000] = 1 | (watts < 0) << 1 | (watts > 0) << 2
        put(self.inputs, 13009, words("i", -self.grid_w, low_first=True))
        put(self.inputs, 13021, words("h", watts if self.is_signed else abs(watts)))
        self.inputs[13022] = self.level_percent * 10
        for address, value in {5016: self.pv_w, 13036: 12_345, 13045: 6789}.items():
            put(self.inputs, address, words("I", value, low_first=True))
