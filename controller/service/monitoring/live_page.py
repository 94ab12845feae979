"""The live page: the community, or one site, as the last dispatch left it."""

import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractAsyncContextManager
from datetime import datetime, timedelta
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple, Protocol
from zoneinfo import ZoneInfo

import numpy as np
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, CollectorRegistry, generate_latest

from controller.analysis.report import blocks
from controller.analysis.report.blocks import Block
from controller.analysis.report.flows import unserved_kw
from controller.analysis.report.page import Page
from controller.inputs.horizon import Horizon
from controller.loop.controller import Controller
from controller.loop.site_loop import SiteLoop
from controller.loop.status import Status
from controller.runtime.clock import Clock
from controller.runtime.errors import InputError
from controller.runtime.local_times import in_zone
from controller.runtime.store.database import Database
from controller.service.monitoring import tables
from controller.service.monitoring.causes import alarms_by_cause
from controller.service.monitoring.charts import live_charts
from controller.service.monitoring.past import keeping_past
from controller.service.monitoring.track import Track
from controller.service.monitoring.web import Response, Routes
from solver.market import Trade
from solver.schedule import by_kind

_SHOWN_AHEAD = timedelta(days=1)
_MOST_STEPS_AHEAD = 96
_REDRAWN_AFTER_S_A_SITE = 0.01
"""So the community's charts take the same small share of a core, however many sites there are."""


class _Drawn(NamedTuple):
    when: object
    charts: list[Block]
    unserved_kwh: float | None


@cache
def shell() -> str:
    """It holds no data, and asks for that every few seconds."""
    script = files("controller.service.monitoring").joinpath("live.js").read_text(encoding="utf-8")
    return Page("sorc", "", []).to_html(script)


class LivePage:
    """`note` runs in the loop, and `page` in the threads of the web listener."""

    def __init__(
        self, controller: Controller, clock: Clock, role: Callable[[], str] | None = None
    ) -> None:
        """`role` says whether it has a standby."""
        self._role = role
        self._controller, self._clock, self._scenario = controller, clock, controller.scenario
        step = self._scenario.step
        self._tracks = {name: Track(each.site, step) for name, each in controller.sites.items()}
        self._steps = min(max(_SHOWN_AHEAD // step, 2), _MOST_STEPS_AHEAD, self._scenario.steps)
        self._drawing = threading.Lock()
        self._community: _Drawn | None = None

    def note(self, now: datetime, sites: Sequence[SiteLoop]) -> None:
        horizon = self._scenario.horizon(now)
        for site in sites:
            if ended := self._tracks[site.name].note(horizon, site.status, site.planner.latest):
                self._controller.journal.note_track(ended)

    def with_its_past(self, database: Database) -> AbstractAsyncContextManager[None]:
        """Takes up what earlier runs left in the store. At the end it leaves the present step."""

        def redraw() -> None:
            self._community = None

        horizon = self._scenario.horizon(self._clock.now())
        return keeping_past(self._tracks, horizon, database, self._controller.journal, redraw)

    def page(self, query: Mapping[str, str]) -> Page:
        """`site` names one site, and `search` narrows the community's tables."""
        status, zone = self._controller.status(), self._scenario.zone
        horizon = self._scenario.horizon(status.dispatched_at or self._clock.now(), self._steps)
        name = query.get("site", "")
        search = query.get("search", "").casefold()
        if name and name not in self._tracks:
            raise InputError(f"there is no site {name!r:.70}")
        with self._drawing:  # One at a time, so that viewers leave the loop its share of a core.
            content = (
                self._of_site(name, status, horizon)
                if name
                else self._of_all(search, status, horizon)
            )
        content = [_in_zone(block, zone) for block in content]
        feeds = self._scenario.live_feeds
        content += [blocks.text(f"Data from {f.name}. Licence: {f.licence}") for f in feeds]
        past = next(iter(self._tracks.values())).past_steps
        edges_s = horizon.start.timestamp() + horizon.step.total_seconds() * np.arange(
            -past, self._steps + 1
        )
        now = f"{horizon.now.astimezone(zone):%Y-%m-%d %H:%M:%S}"
        subtitle = f"Last dispatch {now}, {zone.key}." if status.dispatched_at else "Starting."
        subtitle += " Shadow mode: nothing is commanded." * status.shadow
        subtitle += f" {self._role()}" if self._role else ""
        return Page(
            name or "The community", subtitle, content, blocks.local_times(edges_s, zone), now
        )

    def _of_all(self, search: str, status: Status, horizon: Horizon) -> list[Block]:
        when = (
            horizon.start,
            horizon.now.timestamp() // (_REDRAWN_AFTER_S_A_SITE * len(status.sites)),
        )
        if (drawn := self._community) is None or drawn.when != when:
            every = list(self._tracks)
            drawn = _Drawn(when, self._charts(every, horizon), self._unserved_kwh(every, horizon))
            self._community = drawn
        found = [site for site in status.sites if search in site.site.casefold()]
        names, currency = {site.site for site in found}, self._scenario.currency
        charts = drawn.charts
        return [
            *alarms_by_cause(status.alarms, found),
            tables.headline(status.sites, currency, drawn.unserved_kwh),
            tables.sites_table(found),
            *charts[:1],
            *tables.trades_table(self._trades(names, horizon), currency),
            *charts[1:],
        ]

    def _of_site(self, name: str, status: Status, horizon: Horizon) -> list[Block]:
        site, currency = self._controller.sites[name], self._scenario.currency
        own, plan = site.status, site.planner.latest
        cards = tables.orc_and_price(own, site.site, currency, self._scenario.zone)
        return [
            *alarms_by_cause(status.alarms, [own]),
            tables.headline([own], currency, self._unserved_kwh([name], horizon), cards),
            blocks.text(f"{own.reason[:1].upper()}{own.reason[1:]}"),
            *(blocks.text(f"In the plan, {flag}.") for flag in (plan.flags if plan else ())),
            tables.devices_table(own),
            *self._charts([name], horizon),
            *tables.trades_table(self._trades({name}, horizon), currency),
        ]

    def _charts(self, names: Sequence[str], horizon: Horizon) -> list[Block]:
        sites = self._controller.sites
        tracks = ((self._tracks[name], sites[name].planner.latest) for name in names)
        tables = ((track.keys, *track.tables(horizon, plan)) for track, plan in tracks)
        units = sites[names[0]].site.named_units if len(names) == 1 else []
        return live_charts(tables, self._scenario.currency, units, one_site=len(names) == 1)

    def _unserved_kwh(self, names: Sequence[str], horizon: Horizon) -> float | None:
        """From the present step to the end of each site's plan. None if no site has one."""
        found_kwh = []
        for plan in (self._controller.sites[name].planner.latest for name in names):
            if plan and (step := plan.horizon.step_at(horizon.now)) is not None:
                short_kw = unserved_kw(by_kind(plan.policy.plan.schedule.columns))
                found_kwh.append(float(plan.policy.inputs.hours[step:] @ short_kw[step:]))
        return sum(found_kwh) if found_kwh else None

    def _trades(self, names: set[str], horizon: Horizon) -> list[Trade]:
        clearing = self._controller.trader.clearing
        trades = clearing.agreement.trades if clearing and clearing.start == horizon.start else ()
        return [t for t in trades if not t.step and (t.seller in names or t.buyer in names)]


def _in_zone(part: Any, zone: ZoneInfo) -> Any:
    """Reasons and alarms give their times in UTC. Charts have none, and links keep their names."""
    if isinstance(part, str):
        return in_zone(part, zone) if "Z" in part else part
    if isinstance(part, list | tuple):
        return type(part)(_in_zone(each, zone) for each in part)
    if isinstance(part, dict) and "traces" not in part and "site" not in part:
        return {key: _in_zone(each, zone) for key, each in part.items()}
    return part


class Pages(Protocol):
    """A controller's, or a standby's."""

    def page(self, query: Mapping[str, str]) -> Page: ...


def routes_of(registry: CollectorRegistry, live: Pages) -> Routes:
    """What the controller's HTTP listener serves."""
    return {
        "/metrics": lambda _: Response(CONTENT_TYPE_PLAIN_0_0_4, generate_latest(registry)),
        "/": lambda _: Response("text/html; charset=utf-8", shell().encode()),
        "/page.json": lambda query: Response(
            "application/json", live.page(query).to_json().encode()
        ),
    }
