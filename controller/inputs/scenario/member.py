"""A member of the community, with its series and where each came from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import numpy as np

from controller.inputs.horizon import Horizon
from controller.inputs.scenario.tables import (
    SimulatorTable,
    SiteTable,
)
from controller.inputs.series.series import Series
from controller.runtime.clock import iso
from controller.runtime.errors import InputError
from controller.runtime.quantities import Quantity
from controller.runtime.series_keys import FileSeries
from solver.assets import Site
from solver.inputs import Commodity, Floats, Inputs
from solver.site.connections import LIMITS
from solver.state import SiteState

TARIFF_NAMES = {
    Commodity.POWER: ("buy_per_kwh", "sell_per_kwh"),
    Commodity.HEAT: ("heat_buy_per_kwh", "heat_sell_per_kwh"),
}


def is_price(name: str) -> bool:
    return name.endswith("_per_kwh")


def is_published(name: str) -> bool:
    """Whether the live loop reads this series, where it measures the others."""
    return is_price(name) or name in LIMITS


@dataclass(frozen=True)
class Origin:
    """How to read a series from its file again."""

    path: Path
    version: object
    """Differs once the file has changed."""
    keys: FileSeries
    quantity: Quantity
    beam_only: bool
    series: Series
    """As it was first read."""


@dataclass(frozen=True)
class Source:
    """A series with the place that it came from, for messages."""

    key: str
    series: Series | None
    """None if the scenario leaves it out, as it may where only the live loop runs."""
    origins: tuple[Origin, ...] = ()
    """Of its parts that are files."""

    @property
    def required(self) -> Series:
        if self.series is None:
            raise InputError(f"{self.key}: is missing; add it to plan or simulate this site")
        return self.series

    def over(self, edges_s: Floats) -> Floats:
        """The mean in each interval. Raises `InputError` unless all of them are known."""
        means = self.required.means(edges_s)
        if not np.isnan(means).any():
            return means
        first, last = self.required.span_s
        if edges_s[0] < first or edges_s[-1] > last:
            raise InputError(
                f"{self.key}: the data runs from {iso(first)} to {iso(last)}, but "
                f"{iso(edges_s[0])} to {iso(edges_s[-1])} is needed; choose a --start and a "
                "length inside it"
            )
        gap_s = float(edges_s[np.isnan(means).argmax()])
        raise InputError(
            f"{self.key}: the data has a gap in the step from {iso(gap_s)}; fill it, or choose "
            "another --start"
        )


@dataclass(frozen=True)
class Member:
    """A site with its tariff and endpoint.

    Demand and weather are for `sorc plan` and the simulators. The live loop never reads them.
    """

    site: Site
    initial: SiteState
    endpoint: str | None
    simulator: SimulatorTable
    own_prices: frozenset[str]
    """Which of the two prices the site sets for itself."""
    sources: Mapping[str, Source]
    """By the keys that they have in a plan's inputs."""
    table: SiteTable
    """As it was written, for what a plan does not need, such as fluids and temperatures."""
    forecasts: Mapping[str, Source] = field(default_factory=dict)
    """What the loop may see ahead, by the keys of the sources that they foretell."""

    @property
    def name(self) -> str:
        return self.site.name

    def inputs(self, horizon: Horizon) -> Inputs:
        """The site's inputs with perfect foresight."""
        series = {name: source.over(horizon.edges_s) for name, source in self.sources.items()}
        return Inputs.of(horizon.hours, series, self.initial, horizon.edges_s.item(0))

    def tariff_sources(self, commodity: Commodity) -> list[Source]:
        """The buying and the selling price."""
        return [self.sources[name] for name in TARIFF_NAMES[commodity]]

    def tariff(
        self, commodity: Commodity, start_s: float, end_s: float
    ) -> tuple[float, float] | None:
        """The mean prices over that time, if the scenario has them."""
        if commodity not in self.site.connections:
            return None
        edges_s = np.array([start_s, end_s])
        buy, sell = (s.required.means(edges_s).item() for s in self.tariff_sources(commodity))
        return None if np.isnan(buy + sell) else (buy, sell)

    def with_series(self, change: Callable[[str, Series], Series | None]) -> Self:
        """The member with each series replaced by `change(name, series)`."""
        changed = {
            name: replace(source, series=change(name, source.series))
            for name, source in self.sources.items()
            if source.series
        }
        return replace(self, sources={**self.sources, **changed})
