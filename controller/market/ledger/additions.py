"""Rows that are to be added to the ledger together."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Self

from controller.runtime.store.connection import Connection


@dataclass
class Additions:
    rows: dict[str, list[tuple[object, ...]]] = field(default_factory=lambda: defaultdict(list))
    """By table."""
    settled: list[float] = field(default_factory=list)
    """The starts of the steps that are no longer unsettled then."""

    def __iadd__(self, other: "Additions") -> Self:
        for table, rows in other.rows.items():
            self.rows[table] += rows
        self.settled += other.settled
        return self

    def write(self, store: Connection) -> None:
        """Call this inside a transaction."""
        for table, rows in self.rows.items():
            if rows:
                marks = ", ".join("?" * len(rows[0]))
                store.executemany(f"INSERT INTO {table} VALUES ({marks})", rows)
        store.executemany("DELETE FROM unsettled WHERE start = ?", ((s,) for s in self.settled))
