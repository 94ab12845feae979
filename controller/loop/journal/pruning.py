"""Deletes what is too old, and gives its room back to the disk."""

import sqlite3
from datetime import datetime, timedelta

from controller.loop.forecast.history import HISTORY
from controller.loop.journal.streams import BATCH_S
from controller.runtime.store.connection import Connection

_PLANS_OUTLAST_S = 2 * 86_400
"""A command's plan is made up to a horizon before it, and must last as long."""
_SERIES_OUTLAST = timedelta(days=8)
_LIMITS_OUTLAST = timedelta(days=40)
"""Longer than any lasts, so that none outlives the order that replaced it."""
_PACKS_AT_ONCE, _ROWS_AT_ONCE, _PAGES_AT_ONCE = 200, 2000, 5000
_SPARE_PAGES, _SPARE_SHARE = 200, 0.02
"""Free pages that the next batch would only ask for again."""
_OLD = "time <= (SELECT max(until) FROM old_hours WHERE uptime_s < ?)"


def prune(store: Connection, retention: timedelta, uptime_s: float, now: datetime) -> bool:
    """A little at a time, so that no write is long. True if there is more to do."""
    oldest_s = uptime_s - retention.total_seconds()
    if isinstance(store, sqlite3.Connection):  # Small commits, which a nearly full disk can take.
        more = _delete(store, oldest_s, now)
        return _shrink(store) or more
    with store:
        store.execute("BEGIN IMMEDIATE")
        return _delete(store, oldest_s, now)


def _delete(store: Connection, oldest_s: float, now: datetime) -> bool:
    oldest_plan_s = oldest_s - _PLANS_OUTLAST_S
    more = False
    for table, key, too_old, before_s, most in (
        ("packs", "rowid", "batch < ?", oldest_s - BATCH_S, _PACKS_AT_ONCE),
        ("plans", "rowid", "uptime_s < ?", oldest_plan_s, _ROWS_AT_ONCE),
        ("plans", "rowid", f"uptime_s IS NULL AND {_OLD}", oldest_plan_s, _ROWS_AT_ONCE),
        ("commands", "rowid", _OLD, oldest_s, _ROWS_AT_ONCE),
        ("readings", "time, site, device", _OLD, oldest_s, _ROWS_AT_ONCE),
    ):
        some = f"SELECT {key} FROM {table} WHERE {too_old} LIMIT {most}"
        deleted = store.execute(f"DELETE FROM {table} WHERE ({key}) IN ({some})", (before_s,))
        more |= deleted.rowcount == most
    if not more:
        _prune_by_the_clock(store, now)
    return more


def _prune_by_the_clock(store: Connection, now: datetime) -> None:
    """A wrong clock costs the oldest hour of history each time, and no pushed series."""
    store.execute(
        "DELETE FROM history WHERE time < ? AND time < (SELECT min(time) FROM history) + 3600",
        ((now - HISTORY).timestamp(),),
    )
    store.execute(
        'DELETE FROM pushed_series WHERE "end" < ? '
        'AND "end" < (SELECT max(time) FROM pushed_series) - ?',
        ((now - _SERIES_OUTLAST).timestamp(), _SERIES_OUTLAST.total_seconds()),
    )
    store.execute(
        "DELETE FROM orders WHERE action = 'limit' "
        "AND time < ? AND time < (SELECT max(time) FROM orders) - ?",
        ((now - _LIMITS_OUTLAST).timestamp(), _LIMITS_OUTLAST.total_seconds()),
    )


def _shrink(store: sqlite3.Connection) -> bool:
    pages, free, can_shrink = store.execute(
        "SELECT * FROM pragma_page_count, pragma_freelist_count, pragma_auto_vacuum"
    ).fetchone()
    excess = int(free - _SPARE_PAGES - _SPARE_SHARE * (pages - free))
    if excess <= 0 or not can_shrink:
        return False
    # The file is cut only at a checkpoint.
    store.executescript(
        f"PRAGMA incremental_vacuum({min(excess, _PAGES_AT_ONCE)}); PRAGMA wal_checkpoint(PASSIVE);"
    )
    return excess > _PAGES_AT_ONCE
