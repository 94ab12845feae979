"""The form in which records first reach the disk, made to write as few pages as can be.

One site's records of one batch are lines of JSON in one zlib stream. Each write adds the stream's
next few bytes as a row of `recent`, a table with no index. When the batch is over, each of its
streams becomes one row of `packs`.
"""

import json
import logging
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from controller.loop.journal.packing import pack
from controller.loop.journal.records import Kind, Record
from controller.runtime.store.connection import Connection
from controller.runtime.store.database import Statement, StoreError

_log = logging.getLogger(__name__)

BATCH_S = 1800
_BATCH_LINES, _BATCH_BYTES = 400, 200_000
_PACK_AT_ONCE_BYTES = 200_000
_PACK_WITHIN_ROUNDS = 100
_WINDOW_BITS, _MEMORY_LEVEL = 13, 4  # 40 kB a site, where zlib's default takes 260.

UNPACKED = (
    "NOT EXISTS (SELECT 1 FROM packs WHERE (packs.batch, packs.site) = (recent.batch, recent.site))"
)
"""Rows stay in `recent` until all of their batch is packed."""


def inflate(stream: bytes) -> list[Record]:
    lines = zlib.decompressobj().decompress(stream).splitlines()
    return [Record(*record) for line in lines for record in json.loads(line)]


@dataclass(eq=False)
class Stream:
    batch: int
    site: str
    data: bytearray = field(default_factory=bytearray)
    written: int = 0
    """How much of `data` is on the disk, or on its way there."""
    lines: int = 0
    commands: list[Record] = field(default_factory=list)
    """The first and the last that are not yet written."""

    def row(self, uptime_s: int) -> Statement:
        what = (uptime_s, self.batch, self.site, *_span(self.commands))
        return "INSERT INTO recent VALUES (?, ?, ?, ?, ?, ?, ?)", (*what, self.data[self.written :])

    def packed(self) -> list[Statement]:
        try:
            records = inflate(bytes(self.data))
        except (zlib.error, ValueError, TypeError) as error:
            _log.warning("%s: some recent records are damaged, and dropped (%s)", self.site, error)
            return []
        commands = [record for record in records if record.kind == Kind.COMMAND]
        row = (self.batch, self.site, *_span(commands), pack(records))
        return [("INSERT OR REPLACE INTO packs VALUES (?, ?, ?, ?, ?, ?)", row)]


class Streams:
    """All that is not yet packed, beginning with what the last run left."""

    def __init__(self, store: Connection) -> None:
        left: dict[tuple[int, str], Stream] = {}
        query = f"SELECT batch, site, records FROM recent WHERE {UNPACKED} ORDER BY rowid"
        for batch, site, piece in store.execute(query):
            stream = left.setdefault((batch, site), Stream(batch, site))
            stream.data += piece
            stream.written = len(stream.data)
        self.ended = list(left.values())
        query = "SELECT (SELECT max(uptime_s) FROM recent), (SELECT max(batch) FROM packs)"
        self._batch: int = max(last_s or 0 for last_s in store.execute(query).fetchone()) + 1
        self.uptime_s = float(self._batch)
        self._open: dict[str, Stream] = {}
        self._compressors: dict[str, zlib._Compress] = {}
        self._noted: dict[str, list[Record]] = {}

    def note(self, site: str, *records: Record) -> None:
        self._noted.setdefault(site, []).extend(records)

    def compress(self) -> None:
        """Add what is noted to the streams."""
        noted, self._noted = self._noted, {}
        for site, records in noted.items():
            if site not in self._open:
                self._open[site] = Stream(self._batch, site)
                self._compressors[site] = zlib.compressobj(
                    wbits=_WINDOW_BITS, memLevel=_MEMORY_LEVEL
                )
            stream, compressor = self._open[site], self._compressors[site]
            line = json.dumps(records, separators=(",", ":")) + "\n"
            stream.data += compressor.compress(line.encode()) + compressor.flush(zlib.Z_SYNC_FLUSH)
            stream.lines += 1
            commands = stream.commands + [each for each in records if each.kind == Kind.COMMAND]
            stream.commands = commands[:1] + commands[-1:]

    def end_batch_if_due(self, awaited: Collection[str]) -> None:
        """An outcome belongs in its command's stream, so those of `awaited` sites end later."""
        present = (stream for stream in self._open.values() if stream.batch == self._batch)
        full = any(s.lines >= _BATCH_LINES or len(s.data) >= _BATCH_BYTES for s in present)
        if full or self.uptime_s - self._batch >= BATCH_S:
            self.compress()
            self._batch = max(self._batch + 1, int(self.uptime_s))
            self.uptime_s = max(self.uptime_s, self._batch)
        if over := [s for s in self._open.values() if s.batch < self._batch]:
            self.compress()
        for stream in (each for each in over if each.site not in awaited):
            self.ended.append(self._open.pop(stream.site))
            del self._compressors[stream.site]

    @contextmanager
    def writing(self) -> Iterator[list[Statement]]:
        """The rows to add, which count as written unless `StoreError` is raised."""
        before = [(stream, stream.written, stream.commands) for stream in self._unwritten()]
        rows = [stream.row(int(self.uptime_s)) for stream, _, _ in before]
        for stream, _, _ in before:
            stream.written, stream.commands = len(stream.data), []
        try:
            yield rows
        except StoreError:
            for stream, written, commands in before:
                stream.written, stream.commands = written, commands + stream.commands
            raise

    def _unwritten(self) -> list[Stream]:
        return [s for s in (*self.ended, *self._open.values()) if s.written < len(s.data)]

    def drop_beyond(self, most_bytes: int) -> None:
        """Give up the oldest records that wait to be written."""
        excess = sum(len(s.data) - s.written for s in self._unwritten()) - most_bytes
        if excess <= 0:
            return
        for stream in self.ended:
            if excess > 0:
                excess -= len(stream.data) - stream.written
                del stream.data[stream.written :]
        self.ended = [stream for stream in self.ended if stream.data]

    def next_to_pack(self) -> Iterator[Stream]:
        """A few at a time, so that no dispatch waits long."""
        room, least = _PACK_AT_ONCE_BYTES, len(self._open) // _PACK_WITHIN_ROUNDS
        for count, stream in enumerate(self.ended):
            if stream.written < len(stream.data) or (room <= 0 and count > least):
                return
            room -= len(stream.data)
            yield stream

    def clearing(self, packed: int) -> list[Statement]:
        """Deletes the batches that are done once so many more streams are packed."""
        unpacked = (*self.ended[packed : packed + 1], *self._open.values())
        following = min((stream.batch for stream in unpacked), default=self._batch)
        if following == self.ended[0].batch:
            return []
        return [("DELETE FROM recent WHERE batch < ?", (following,))]


def _span(commands: list[Record]) -> tuple[int | None, ...]:
    """The run, and the numbers of the first command and the last."""
    if not commands:
        return None, None, None
    first, last = commands[0].fields, commands[-1].fields
    return first["run"], first["number"], last["number"]
