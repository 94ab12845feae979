"""A plant behind a Modbus TCP server, with nothing from sorc or pymodbus in it.

It has physics of its own, so it cannot share a wrong assumption with the simulators. Powers are in
watts, as int16.

| table | address | holds |
|---|---|---|
| input | 0 | the meter, import positive; taken every 7 s and shown 1 s later |
| input | 1, 2 | the battery's power, discharge positive; its level in 10 Wh |
| input | 3, 4 | the PV's power; what the sun offers |
| holding | 0, 1 | the battery's setpoint, which acts 2.5 s later; the PV's limit |
"""

import threading
import time
from collections import deque

from tests.support.modbus_server import TcpBus, Unit, signed

METER_EVERY_S, METER_LATE_S = 7.0, 1.0
DEAD_TIME_S, DEADBAND_W = 2.5, 100
CAPACITY_WH = 100_000
_SCAN_S = 0.05


class ModbusPlant:
    def __init__(self, *, load_w, level_wh, sun_w=0):
        self.load_w = load_w
        self.grid = []
        """The time and the true watts from the grid, at each scan."""
        self._level_wh, self._sun_w = level_wh, sun_w
        self._unit, self._meter_w = Unit({0: 0, 1: sun_w}), 0
        self._told, self._metered = deque(), deque()
        self._obeyed_w = 0
        self._scanned_s = self._next_metering_s = time.monotonic()
        self._stopped = threading.Event()
        self._bus = TcpBus({1: self._unit})
        self.address = self._bus.address

    def __enter__(self):
        self._scan()
        self._bus.__enter__()
        threading.Thread(target=self._keep_scanning, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._stopped.set()
        self._bus.__exit__()

    def grid_kw(self, from_s, to_s=float("inf")):
        return [watts / 1000 for time_s, watts in list(self.grid) if from_s <= time_s < to_s]

    def _keep_scanning(self):
        while not self._stopped.wait(_SCAN_S):
            self._scan()

    def _scan(self):
        now_s = time.monotonic()
        battery_w, pv_w = self._battery_w(now_s), min(self._unit.holding[1], self._sun_w)
        self._level_wh -= battery_w * (now_s - self._scanned_s) / 3600
        self._scanned_s = now_s
        grid_w = self.load_w - battery_w - pv_w
        self.grid.append((now_s, grid_w))
        if now_s >= self._next_metering_s:
            self._next_metering_s += METER_EVERY_S
            self._metered.append((now_s + METER_LATE_S, grid_w))
        self._meter_w = _due(self._metered, now_s, self._meter_w)
        shown = [self._meter_w, battery_w, round(self._level_wh / 10), pv_w, self._sun_w]
        self._unit.inputs = {address: value & 0xFFFF for address, value in enumerate(shown)}

    def _battery_w(self, now_s):
        self._told.append((now_s + DEAD_TIME_S, signed(self._unit.holding[0])))
        watts = self._obeyed_w = _due(self._told, now_s, self._obeyed_w)
        blocked = self._level_wh <= 0 if watts > 0 else self._level_wh >= CAPACITY_WH
        return 0 if blocked or abs(watts) < DEADBAND_W else watts


def _due(queue, now_s, value):
    """The last value whose time has come, or else `value`."""
    while queue and queue[0][0] <= now_s:
        value = queue.popleft()[1]
    return value
