"""A plant behind a Modbus TCP server, with nothing from sorc or pymodbus in it.

It follows the Modbus Application Protocol 1.1b3 and its TCP guide, and has physics of its own, so
it cannot share a wrong assumption with the simulators. Powers are in watts, as int16.

| table | address | holds |
|---|---|---|
| input | 0 | the meter, import positive; taken every 7 s and shown 1 s later |
| input | 1, 2 | the battery's power, discharge positive; its level in 10 Wh |
| input | 3, 4 | the PV's power; what the sun offers |
| holding | 0, 1 | the battery's setpoint, which acts 2.5 s later; the PV's limit |
"""

import socketserver
import struct
import threading
import time
from collections import deque

METER_EVERY_S, METER_LATE_S = 7.0, 1.0
DEAD_TIME_S, DEADBAND_W = 2.5, 100
CAPACITY_WH = 100_000
_SCAN_S = 0.05
_READ_HOLDING, _READ_INPUT, _WRITE_ONE, _WRITE_MANY = 3, 4, 6, 16
_ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS, _ILLEGAL_VALUE = 1, 2, 3
_HEADER = struct.Struct(">HHHB")  # Transaction, protocol, length, unit.


class ModbusPlant:
    def __init__(self, *, load_w, level_wh, sun_w=0):
        self.load_w = load_w
        self.grid = []
        """The time and the true watts from the grid, at each scan."""
        self._level_wh, self._sun_w = level_wh, sun_w
        self._holding, self._inputs = [0, sun_w], [0] * 5
        self._told, self._metered = deque(), deque()
        self._obeyed_w = 0
        self._scanned_s = self._next_metering_s = time.monotonic()
        self._stopped = threading.Event()
        self._server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), _Connection)
        self._server.daemon_threads, self._server.plant = True, self
        self.address = "{}:{}".format(*self._server.server_address)

    def __enter__(self):
        self._scan()
        for job in (self._server.serve_forever, self._keep_scanning):
            threading.Thread(target=job, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._stopped.set()
        self._server.shutdown()
        self._server.server_close()

    def grid_kw(self, from_s, to_s=float("inf")):
        return [watts / 1000 for time_s, watts in list(self.grid) if from_s <= time_s < to_s]

    def answer(self, request):
        """A response PDU for a request PDU."""
        function = request[0]
        if function not in (_READ_HOLDING, _READ_INPUT, _WRITE_ONE, _WRITE_MANY):
            return bytes([function | 0x80, _ILLEGAL_FUNCTION])
        address, count = struct.unpack(">HH", request[1:5])
        count, data = (1, request[3:]) if function == _WRITE_ONE else (count, request[6:])
        writing = function in (_WRITE_ONE, _WRITE_MANY)
        table = self._inputs if function == _READ_INPUT else self._holding
        if not 1 <= count <= 125 or (writing and len(data) != 2 * count):
            return bytes([function | 0x80, _ILLEGAL_VALUE])
        if address + count > len(table):
            return bytes([function | 0x80, _ILLEGAL_ADDRESS])
        if writing:
            table[address : address + count] = struct.unpack(f">{count}h", data)
            return request[:5]
        return struct.pack(f">BB{count}h", function, 2 * count, *table[address : address + count])

    def _keep_scanning(self):
        while not self._stopped.wait(_SCAN_S):
            self._scan()

    def _scan(self):
        now_s = time.monotonic()
        battery_w, pv_w = self._battery_w(now_s), min(self._holding[1], self._sun_w)
        self._level_wh -= battery_w * (now_s - self._scanned_s) / 3600
        self._scanned_s = now_s
        grid_w = self.load_w - battery_w - pv_w
        self.grid.append((now_s, grid_w))
        if now_s >= self._next_metering_s:
            self._next_metering_s += METER_EVERY_S
            self._metered.append((now_s + METER_LATE_S, grid_w))
        meter_w = _due(self._metered, now_s, self._inputs[0])
        self._inputs = [meter_w, battery_w, round(self._level_wh / 10), pv_w, self._sun_w]

    def _battery_w(self, now_s):
        self._told.append((now_s + DEAD_TIME_S, self._holding[0]))
        watts = self._obeyed_w = _due(self._told, now_s, self._obeyed_w)
        blocked = self._level_wh <= 0 if watts > 0 else self._level_wh >= CAPACITY_WH
        return 0 if blocked or abs(watts) < DEADBAND_W else watts


def _due(queue, now_s, value):
    """The last value whose time has come, or else `value`."""
    while queue and queue[0][0] <= now_s:
        value = queue.popleft()[1]
    return value


class _Connection(socketserver.StreamRequestHandler):
    def handle(self):
        while len(header := self.rfile.read(_HEADER.size)) == _HEADER.size:
            transaction, protocol, length, unit = _HEADER.unpack(header)
            response = self.server.plant.answer(self.rfile.read(length - 1))
            self.wfile.write(
                _HEADER.pack(transaction, protocol, len(response) + 1, unit) + response
            )
