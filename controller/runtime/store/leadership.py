"""The row in a PostgreSQL store that says who leads, until when, and in which epoch.

Times are the database's, so the hosts' clocks need not agree. None of this goes into a backup.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING
from uuid import uuid4

from controller.runtime.store import remote
from controller.runtime.store.connection import StoreError
from controller.runtime.store.places import Remote

if TYPE_CHECKING:
    from controller.runtime.store.postgres import PostgresConnection

_TABLES = """
    CREATE TABLE IF NOT EXISTS leader (
        election text PRIMARY KEY, epoch int8 NOT NULL, holder text NOT NULL, address text NOT NULL,
        certificate text NOT NULL, at_work bool NOT NULL, expires timestamptz NOT NULL
    );
    CREATE TABLE IF NOT EXISTS standbys (
        holder text PRIMARY KEY, address text NOT NULL, expires timestamptz NOT NULL
    );
    INSERT INTO leader SELECT left(%(holder)s, 12), 0, '', '', '', false, '-infinity'
    WHERE NOT EXISTS (SELECT FROM leader)
"""
_EXPIRES = "clock_timestamp() + make_interval(secs => %(term_s)s)"
_LOOK = """
    SELECT election, epoch, CASE WHEN expires > clock_timestamp() THEN address ELSE '' END,
        certificate, at_work,
        ARRAY(SELECT DISTINCT address FROM standbys WHERE expires > clock_timestamp() ORDER BY 1),
        holder = %(holder)s
    FROM leader
"""
# The epoch follows the clock where it can, so a store from an old backup still outranks itself.
_CLAIM = f"""
    UPDATE leader SET
        epoch = greatest(epoch + 1, %(above)s + 1, extract(epoch FROM now())::int8 - 1700000000),
        holder = %(holder)s, address = %(address)s, certificate = %(certificate)s, at_work = false,
        expires = {_EXPIRES}
    WHERE expires <= clock_timestamp() RETURNING epoch
"""
_RENEW = f"""
    UPDATE leader SET address = %(address)s, at_work = %(at_work)s, expires = {_EXPIRES}
    WHERE holder = %(holder)s AND epoch = %(epoch)s
"""
_RESIGN = """
    UPDATE leader SET holder = '', expires = '-infinity', epoch = greatest(epoch, %(above)s)
    WHERE holder = %(holder)s
"""
_STAND_BY = f"""
    INSERT INTO standbys VALUES (%(holder)s, %(address)s, {_EXPIRES})
    ON CONFLICT (holder) DO UPDATE SET expires = excluded.expires
"""
_LEAVE = "DELETE FROM standbys WHERE holder = %(holder)s OR expires < now()"


class ReplacedError(StoreError):
    """Another process leads now, so this one may not write."""


@dataclass(frozen=True)
class Standing:
    """The election at one instant."""

    election: str = ""
    """Tells the hosts of one store from those of another."""
    epoch: int = 0
    leader: str = ""
    """Its address. Empty while its term is over."""
    certificate: str = ""
    at_work: bool = False
    standbys: Sequence[str] = ()
    is_ours: bool = False


class Candidate:
    """One process's part in the election. Its calls block, and raise `StoreError`."""

    def __init__(self, place: Remote, address: str, certificate: str, term_s: float) -> None:
        """`certificate` is the name that endpoints know it by."""
        self.address, self.certificate = address, certificate
        self._holder, self._term_s = uuid4().hex, term_s
        self._place = place
        self._store = place.connection(max(term_s / 2, 2.0))

    def enter(self) -> None:
        """Makes the store if need be, and marks it as in use."""
        with self._place.connection().closing() as store:  # With the usual patience.
            remote.prepare(store)
            self._store.claim(alone=False)
            if not store.send("SELECT WHERE to_regclass('leader') IS NOT NULL").rowcount:
                with store:
                    store.execute("BEGIN IMMEDIATE")
                    store.send(_TABLES, self._values())

    def look(self) -> Standing:
        for row in self._store.send(_LOOK, self._values()):
            return Standing(*row)
        raise StoreError(
            f"{self._store.place} has lost its leader's row; drop that table, and restart"
        )

    def claim(self, above: int) -> int | None:
        """The new epoch, or None if another leads. It waits for any write that is under way."""
        remote.checked_version(self._store)
        with self._store as store:
            store.execute("BEGIN IMMEDIATE")
            for (epoch,) in store.send(_CLAIM, self._values(above=above)):
                store.send(_LEAVE, self._values())
                return int(epoch)
        return None

    def renew(self, epoch: int, *, at_work: bool) -> None:
        """Also a term that is over, unless another has claimed the next."""
        self._store.send(_RENEW, self._values(epoch=epoch, at_work=at_work))

    def resign(self, above: int) -> None:
        """The next leader's epoch will be above `above`."""
        self._store.send(_RESIGN, self._values(above=above))

    def stand_by(self) -> None:
        self._store.send(_STAND_BY, self._values())

    def leave(self) -> None:
        self._store.send(_LEAVE, self._values())

    def close(self) -> None:
        self._store.close()

    def guard(
        self, epoch: int, on_replaced: Callable[[], None]
    ) -> Callable[["PostgresConnection"], None]:
        """For the start of each write. A claim is a write too, so none can come in between."""
        query = "SELECT FROM leader WHERE holder = %(holder)s AND epoch = %(epoch)s"

        def check(store: "PostgresConnection") -> None:
            if not store.send(query, self._values(epoch=epoch)).rowcount:
                on_replaced()
                raise ReplacedError(f"{store.place} has a newer leader; call that one")

        return check

    def _values(self, **more: object) -> dict[str, object]:
        own = {"holder": self._holder, "address": self.address, "certificate": self.certificate}
        return {**own, "term_s": self._term_s, **more}
