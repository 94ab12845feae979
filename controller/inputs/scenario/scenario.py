"""A scenario as the rest of the program sees it, with its files read."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import cached_property
from math import inf
from pathlib import Path
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np

from controller.inputs.feeds.feed import Feed, as_it_stands, feeds_in
from controller.inputs.horizon import Horizon, local_midnight, parse_time, step_start
from controller.inputs.scenario.member import Member, Source, is_price, is_published
from controller.inputs.scenario.presets import Preset
from controller.inputs.scenario.sharing import plants_of, scheme_of
from controller.inputs.scenario.tables import (
    ControllerTable,
    MarketTable,
)
from controller.inputs.series.series import Repeating, Series
from controller.runtime.clock import iso
from controller.runtime.errors import InputError, suggestion
from controller.runtime.store.places import Place, place_of
from solver.assets import Site
from solver.inputs import Floats
from solver.market import Terms
from solver.market.formula import Formula
from solver.market.schemes import Rates, Scheme

_log = logging.getLogger(__name__)

MOST_SITE_STEPS = 5_000_000
_RATE = "rate_per_kwh"


@dataclass(frozen=True)
class Scenario:
    """A community: its members, its market and the controller's settings."""

    path: Path
    zone: ZoneInfo
    place: tuple[float, float] | None
    """Latitude and longitude."""
    currency: str
    steps: int
    step: timedelta
    market: MarketTable
    controller: ControllerTable
    members: tuple[Member, ...]
    ends_at: datetime | None = None
    """Of a backtest: no plan looks past it."""
    rate: Source | None = None
    """The series that a scheme rests on: the members' price, the premium, or the zonal price."""
    preset: Preset | None = None

    @property
    def state_dir(self) -> Path:
        return self.path.parent / self.controller.state_dir

    def store(self, name: str) -> Place:
        """Where `CONTROLLER_STORE` or `MARKET_STORE` is."""
        return place_of(self.controller.store, self.state_dir, name)

    @property
    def terms(self) -> Terms:
        return Terms(
            self.market.wheeling_per_kwh,
            tuple(self.market.pairs),
            self.market.heat_wheeling_per_kwh,
        )

    @cached_property
    def scheme(self) -> Scheme | None:
        """None where members trade, or the market is off."""
        return scheme_of(self.market, self.members)

    def formula(self, edges_s: Floats) -> Formula | None:
        """The scheme with its rates between these edges, if there is one."""
        return Formula(self.scheme, self.rates(edges_s)) if self.scheme else None

    def rates(self, edges_s: Floats, values: Floats | None = None) -> Rates:
        """The scheme's, between these edges. `values` stand in for the series `rate`."""
        assert self.rate
        values, starts_s = self.rate.over(edges_s) if values is None else values, edges_s[:-1]
        if self.market.scheme != "premium":
            return Rates(np.arange(len(values)), values)
        offset = datetime.fromtimestamp(starts_s[0], self.zone).utcoffset() or timedelta()
        hour = np.unique((starts_s + offset.total_seconds()) // 3600, return_inverse=True)[1]
        plants = plants_of(self.market, self.members)
        if self.preset is None:
            return Rates(hour, 0 * values, dict.fromkeys(plants, values))
        zonal = (np.bincount(hour, values) / np.bincount(hour))[hour]
        rows = {n: self.preset.per_kwh(p, starts_s, zonal, self.zone) for n, p in plants.items()}
        premium, cut = ({name: each[row] for name, each in rows.items()} for row in (0, 1))
        return Rates(hour, 0 * values, premium, cut)

    @property
    def span_s(self) -> tuple[float, float]:
        """The time that all its files cover."""
        spans = [series.span_s for series in self.all_series()]
        return max(first for first, _ in spans), min(last for _, last in spans)

    @cached_property
    def feeds(self) -> list[Feed]:
        return self.feeds_of(lambda _: True, forecasts=True)

    @cached_property
    def live_feeds(self) -> list[Feed]:
        """Those that a running controller follows."""
        return self.feeds_of(is_published, forecasts=True)

    @property
    def price_feeds(self) -> list[Feed]:
        return self.feeds_of(is_price)

    @property
    def plant_feeds(self) -> list[Feed]:
        """Of demand and weather, which the live loop measures."""
        return self.feeds_of(lambda name: not is_published(name))

    def feeds_of(self, wanted: Callable[[str], bool], *, forecasts: bool = False) -> list[Feed]:
        """Those of the sources whose names are wanted, and perhaps those of all forecasts."""
        series = [s.series for m in self.members for n, s in m.sources.items() if wanted(n)]
        if self.rate and wanted(_RATE):
            series.append(self.rate.series)
        if forecasts:
            series += [s.series for m in self.members for s in m.forecasts.values()]
        return feeds_in(series)

    def fetched(self, horizon: Horizon, margin_s: float = 0.0, *, forecasts: bool = False) -> Self:
        """The scenario with what its feeds have for that time. Call it outside an event loop."""
        if not (feeds := self.feeds_of(lambda _: True, forecasts=forecasts)):
            return self
        for feed in feeds:
            feed.cover(horizon.start.timestamp(), horizon.end.timestamp(), time.time(), margin_s)
        return self.with_series(lambda _, series: as_it_stands(series))

    def member(self, name: str, option: str) -> Member:
        members = {member.name: member for member in self.members}
        if name not in members:
            raise InputError(
                f"{option}: {self.path} has no site {name!r}; {suggestion(name, members)}"
            )
        return members[name]

    def all_series(self) -> list[Series]:
        sources = (source for member in self.members for source in member.sources.values())
        return [source.series for source in (*sources, self.rate) if source and source.series]

    def horizon(self, now: datetime, steps: int | None = None) -> Horizon:
        horizon = Horizon.at(now, self.step, steps or self.steps, self.zone)
        if self.ends_at and horizon.end > self.ends_at:
            return replace(horizon, steps=max((self.ends_at - horizon.start) // self.step, 1))
        return horizon

    def start(self, text: str | None) -> datetime:
        """The time that `--start` names. Without one: today at midnight."""
        if text is None:
            return local_midnight(datetime.now(UTC), self.zone)
        return parse_time(text, self.zone, "--start")

    def foreseen(self, start: str | None, steps: int | None) -> tuple[Self, Horizon]:
        """The scenario and the horizon of one plan, by `--start` and `--steps`."""
        horizon = self.horizon(self.start(start), steps)
        if horizon.steps * len(self.members) > MOST_SITE_STEPS:
            raise InputError(
                f"{self.path}: sites times steps must be at most {MOST_SITE_STEPS:,}; lower --steps"
            )
        if horizon.steps > self.steps and self._lists():
            raise InputError(
                f"--steps: the lists in {self.path} have only {self.steps} values; lower --steps"
            )
        self.warn_of_differences(horizon)
        scenario = self.fetched(horizon).with_lists_from(horizon.now)
        return scenario, horizon if steps else self._as_far_as_published(horizon)

    def _as_far_as_published(self, horizon: Horizon) -> Horizon:
        """Tomorrow's prices come out in the afternoon, and a plan is wanted in the morning too."""
        until_s = min((feed.until_s or inf for feed in self.price_feeds), default=inf)
        steps = int(horizon.edges_s.searchsorted(until_s, side="right")) - 1
        if until_s < time.time() or not 0 < steps < horizon.steps:
            return horizon
        _log.warning("prices are published until %s, so the plan ends there", iso(until_s))
        return replace(horizon, steps=steps)

    def _lists(self) -> dict[Repeating, str]:
        """The bare lists, each with a key that has it."""
        sources = (s for m in self.members for s in (*m.sources.values(), *m.forecasts.values()))
        leaves = ((leaf, s.key) for s in sources if s.series for leaf in s.series.leaves)
        return {leaf: key for leaf, key in leaves if isinstance(leaf, Repeating)}

    def warn_of_differences(self, horizon: Horizon) -> None:
        """Between a plan or a backtest, and what a live run does and bills."""
        if any(member.site.grid.credit_cap is not None for member in self.members):
            _log.warning("grid.credit_cap is applied only on statements, so bills here may be low")
        edges_s, first_s = horizon.edges_s, horizon.start.timestamp()
        for live, key in self._lists().items():
            if not np.allclose(live.means(edges_s), replace(live, first_s=first_s).means(edges_s)):
                _log.warning(
                    "%s: the list begins at %s here, but a live run places it by the wall clock, "
                    "which gives other values; for the same in both, write { daily = [...] } or "
                    "{ weekly = [...] }",
                    key,
                    iso(first_s),
                )
                return

    def with_lists_from(self, start: datetime) -> Self:
        """The scenario with each list's first value in the step that holds `start`."""
        first_s = step_start(start, self.step, self.zone).timestamp()

        def anchor(leaf: Series) -> Series:
            return replace(leaf, first_s=first_s) if isinstance(leaf, Repeating) else leaf

        def anchored(series: Series | None) -> Series | None:
            return series and series.with_leaves(anchor)

        def with_forecasts(member: Member) -> Member:
            given = {n: replace(s, series=anchored(s.series)) for n, s in member.forecasts.items()}
            return replace(member, forecasts=given)

        scenario = self.with_series(lambda _, series: anchored(series))
        return replace(scenario, members=tuple(map(with_forecasts, scenario.members)))

    def with_series(self, change: Callable[[str, Series], Series | None]) -> Self:
        members = tuple(member.with_series(change) for member in self.members)
        rate = self.rate and replace(self.rate, series=change(_RATE, self.rate.required))
        return replace(self, members=members, rate=rate)

    def with_sites(self, change: Callable[[Site], Site]) -> Self:
        return replace(self, members=tuple(replace(m, site=change(m.site)) for m in self.members))

    def with_mode(self, mode: str | None) -> Self:
        """The scenario with the market mode that `--market` names, if it does."""
        return self.with_market(mode=str(mode)) if mode else self

    def with_market(self, **keys: object) -> Self:
        return replace(self, market=self.market.model_copy(update=keys))

    def with_controller(self, **keys: object) -> Self:
        return replace(self, controller=self.controller.model_copy(update=keys))
