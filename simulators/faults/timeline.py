"""Faults that a file sets for given times."""

import logging
from collections.abc import Mapping
from pathlib import Path

from pydantic import Field

from controller.inputs.config import read_tables
from controller.runtime.clock import Clock
from controller.runtime.errors import InputError, suggestion
from simulators.faults.faults import Fault, Faults
from solver.parameters import Duration, Parameters, format_duration

_log = logging.getLogger(__name__)


class _TimedFault(Fault):
    at: Duration
    """How long after the simulator's start it begins."""
    site: str | None = None
    """The site that it strikes. It may be left out if there is only one."""


class TimelineTables(Parameters):
    faults: list[_TimedFault] = Field(max_length=10_000)
    """The faults, in any order."""


class FaultTimeline:
    def __init__(self, path: Path | None, sites: Mapping[str, Faults]) -> None:
        self._sites, self._timed = sites, list[tuple[str, _TimedFault]]()
        for index, fault in enumerate(read_tables(path, TimelineTables).faults if path else ()):
            key = f"{path}: faults[{index}]"
            site = fault.site or next(iter(sites))
            if site not in sites or (fault.site is None and len(sites) > 1):
                cure = suggestion(fault.site or "", sites)
                raise InputError(f"{key}.site: must name a simulated site; {cure}")
            try:
                sites[site].struck_by(fault)
            except ValueError as error:
                raise InputError(f"{key}.{error}") from None
            self._timed.append((site, fault))

    async def play(self, clock: Clock) -> None:
        began_s = clock.monotonic()
        for site, fault in sorted(self._timed, key=lambda timed: timed[1].at):
            await clock.sleep(began_s + fault.at.total_seconds() - clock.monotonic())
            self._sites[site].inject(fault)
            _log.info("%s: %s for %s", site, fault.kind, format_duration(fault.lasts))
