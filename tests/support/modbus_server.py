"""Modbus servers with nothing from sorc or pymodbus in them.

They follow the Modbus Application Protocol 1.1b3, its TCP guide and its serial line guide 1.02.
"""

import os
import select
import socketserver
import struct
import threading
import time
import tty
from contextlib import suppress

READ_HOLDING, READ_INPUT, WRITE_ONE, WRITE_MANY = 3, 4, 6, 16
ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, DEVICE_FAILURE, NO_RESPONSE = 1, 2, 3, 4, 11
_HEADER = struct.Struct(">HHHB")  # Transaction, protocol, length, unit.


def words(code, value, *, low_first=False):
    """A number as registers, by its `struct` code."""
    packed = struct.pack(f">{code}", value if code in "fd" else round(value))
    return list(struct.unpack(f">{len(packed) // 2}H", packed))[:: -1 if low_first else 1]


def signed(word):
    return word - 0x10000 * (word >= 0x8000)


def put(table, address, registers):
    table.update(enumerate(registers, address))


def crc(frame):
    value = 0xFFFF
    for byte in frame:
        value ^= byte
        for _ in range(8):
            value = (value >> 1) ^ 0xA001 * (value & 1)
    return struct.pack("<H", value)


class Unit:
    """Only the registers in its two tables exist."""

    functions = (READ_HOLDING, READ_INPUT, WRITE_ONE, WRITE_MANY)

    def __init__(self, holding=(), inputs=()):
        self.holding, self.inputs = dict(holding), dict(inputs)
        self.exception = None
        """If set, the answer to every request."""
        self.is_silent, self.delay_s = False, 0.0
        self.requests, self.writes = [], []
        """Each as its function, address and count; each as its address and registers."""

    def refresh(self):
        """Before each request."""

    def refuses(self, written):
        """An exception code, if these registers are not to be taken."""

    def answer(self, request):
        """A response PDU for a request PDU, or None."""
        function = request[0]
        address, count = struct.unpack(">HH", request[1:5])
        count, data = (1, request[3:]) if function == WRITE_ONE else (count, request[6:])
        self.requests.append((function, address, count))
        if self.is_silent:
            return None
        self.refresh()
        table = self.inputs if function == READ_INPUT else self.holding
        addresses, writing = range(address, address + count), function in (WRITE_ONE, WRITE_MANY)
        if self.exception or function not in self.functions:
            return bytes([function | 0x80, self.exception or ILLEGAL_FUNCTION])
        if not 1 <= count <= 125 or (writing and len(data) != 2 * count):
            return bytes([function | 0x80, ILLEGAL_VALUE])
        if not all(each in table for each in addresses):
            return bytes([function | 0x80, ILLEGAL_ADDRESS])
        if not writing:
            return struct.pack(f">BB{count}H", function, 2 * count, *map(table.get, addresses))
        written = dict(zip(addresses, struct.unpack(f">{count}H", data), strict=True))
        if code := self.refuses(written):
            return bytes([function | 0x80, code])
        table |= written
        self.writes.append((address, list(written.values())))
        return request[:5]


class _Bus:
    """Units by their ids. They answer one request at a time, as on a wire."""

    def __init__(self, units):
        self.units, self._wire = units, threading.Lock()

    def answer(self, unit_id, request):
        with self._wire:
            if (unit := self.units.get(unit_id)) is None:
                return None
            response = unit.answer(request)
            time.sleep(unit.delay_s)
            return response

    def serve_rtu(self, read, write):
        while len(frame := read(8)) == 8:
            frame += read(frame[6] + 1) if frame[1] == WRITE_MANY else b""
            if crc(frame[:-2]) == frame[-2:] and (response := self.answer(frame[0], frame[1:-2])):
                write(frame[:1] + response + crc(frame[:1] + response))


class TcpBus(_Bus):
    def __init__(self, units, *, rtu=False, deaf_for_s=0.0):
        """`deaf_for_s` is how long after a connection it hangs up on any request."""
        super().__init__(units)
        self.rtu, self.deaf_for_s = rtu, deaf_for_s
        self.connections = 0
        self._server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), _Connection)
        self._server.daemon_threads, self._server.bus = True, self
        self.address = "{}:{}".format(*self._server.server_address)

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()


class _Connection(socketserver.StreamRequestHandler):
    def handle(self):
        bus, opened_s = self.server.bus, time.monotonic()
        bus.connections += 1
        with suppress(OSError):
            if bus.rtu:
                bus.serve_rtu(self.rfile.read, self.wfile.write)
            while len(header := self.rfile.read(_HEADER.size)) == _HEADER.size:
                if time.monotonic() - opened_s < bus.deaf_for_s:
                    return
                transaction, protocol, length, unit = _HEADER.unpack(header)
                if response := bus.answer(unit, self.rfile.read(length - 1)):
                    header = _HEADER.pack(transaction, protocol, len(response) + 1, unit)
                    self.wfile.write(header + response)


class Terminal:
    """A pseudo-terminal pair. A program opens `path` as its serial port."""

    def __init__(self):
        self.near, self._far = os.openpty()
        tty.setraw(self._far)
        self.path, self.is_open = os.ttyname(self._far), True

    def read(self, count):
        data = b""
        while len(data) < count and self.is_open:
            if select.select([self.near], [], [], 0.02)[0]:
                data += os.read(self.near, count - len(data))
        return data

    def write(self, data):
        os.write(self.near, data)

    def close(self, *users):
        self.is_open = False
        for thread in users:
            thread.join()
        os.close(self.near)
        os.close(self._far)


class SerialBus(_Bus):
    def __enter__(self):
        self._terminal = terminal = Terminal()
        self.path = terminal.path
        self._thread = threading.Thread(target=self.serve_rtu, args=[terminal.read, terminal.write])
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._terminal.close(self._thread)


class Cable:
    """Two serial ports that are joined to each other."""

    def __enter__(self):
        self._ends = one, other = Terminal(), Terminal()
        self.paths = one.path, other.path
        self._threads = [
            threading.Thread(target=_copy, args=e) for e in ((one, other), (other, one))
        ]
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_):
        for end in self._ends:
            end.is_open = False
        for end in self._ends:
            end.close(*self._threads)


def _copy(source, target):
    while source.is_open:
        if select.select([source.near], [], [], 0.02)[0]:
            target.write(os.read(source.near, 512))
