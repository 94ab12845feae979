"""Alarms that concern the whole controller."""

import logging

from controller.loop.status import Alarm, AlarmKind

_log = logging.getLogger(__name__)


class Alarms:
    def __init__(self) -> None:
        self.raised: tuple[Alarm, ...] = ()

    def ring(self, kind: AlarmKind, detail: str) -> None:
        others = self._without(kind)
        if others == self.raised:
            _log.warning("%s", detail)
        self.raised = (*others, Alarm(kind, detail))

    def clear(self, kind: AlarmKind) -> None:
        if (others := self._without(kind)) != self.raised:
            _log.info("the %s alarm has cleared", kind)
            self.raised = others

    def set(self, kind: AlarmKind, detail: str | None) -> None:
        """Rings with a detail, and clears without."""
        if detail:
            self.ring(kind, detail)
        else:
            self.clear(kind)

    def _without(self, kind: AlarmKind) -> tuple[Alarm, ...]:
        return tuple(alarm for alarm in self.raised if alarm.kind != kind)
