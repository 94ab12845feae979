"""Pauses whose site has left the scenario, and may be in it still under another name."""

from collections.abc import Collection
from datetime import datetime
from shlex import quote

from controller.loop.alarms import Alarms
from controller.loop.orders import Action, Order
from controller.loop.status import AlarmKind


class OrphanedPauses:
    def __init__(self, present: Collection[str], alarms: Alarms) -> None:
        self.sites: set[str] = set()
        self._present, self._alarms = present, alarms

    def take(self, *orders: Order) -> None:
        for order in orders:
            if order.action == Action.RESUME:
                self.sites -= {order.site} if order.site else self.sites
            elif order.action == Action.PAUSE and order.site and order.site not in self._present:
                self.sites.add(order.site)
        if self.sites:
            self._alarms.ring(
                AlarmKind.ORPHANED_PAUSE,
                f"paused, but no longer in the scenario: {self._names}. New sites start paused "
                f"until `sorc resume --site {quote(min(self.sites))}`",
            )
        else:
            self._alarms.clear(AlarmKind.ORPHANED_PAUSE)

    def passed_on(self, seen: Collection[str], now: datetime) -> list[Order]:
        """A pause for each site that is new, since any of them may be the paused one."""
        new = [site for site in self._present if self.sites and site not in seen]
        return [Order(now, f"the pause left on {self._names}", site, Action.PAUSE) for site in new]

    @property
    def _names(self) -> str:
        return ", ".join(map(repr, sorted(self.sites)))
