"""The times that a site's loop works to."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Self
from zoneinfo import ZoneInfo

from controller.inputs.scenario import Member, Scenario


@dataclass(frozen=True)
class Timing:
    """The scenario's keys, as they hold for one site."""

    step: timedelta
    zone: ZoneInfo
    dispatch_every: timedelta
    lease: timedelta
    stale_after: timedelta
    reading_lag: timedelta

    @classmethod
    def of(cls, member: Member, scenario: Scenario) -> Self:
        settings, own_lag = scenario.controller, member.table.reading_lag
        return cls(
            step=scenario.step,
            zone=scenario.zone,
            dispatch_every=settings.dispatch_every,
            lease=settings.lease,
            stale_after=settings.readings_last,
            reading_lag=settings.reading_lag if own_lag is None else own_lag,
        )
