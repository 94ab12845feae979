"""Sharing as the law settles it: a formula over what the members' meters counted.

Tables have a row for each site and a column for each step.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import isclose
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from solver.inputs import Floats
from solver.parameters import NonNegative, Parameters

Part = Annotated[float, Field(ge=0, le=1)]


class Division(Parameters):
    """The parts of the premium that go by shared export, by shared import, and by `share`."""

    producers: Part = 0.0
    """To each plant, by what its shared exports earned."""
    consumers: Part = 0.0
    """To each member, by its shared import in that hour."""
    members: Part = 0.0
    """To each member by its `share`, or equally if none has one."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if not isclose(whole := self.producers + self.consumers + self.members, 1, abs_tol=1e-9):
            raise ValueError(f"producers, consumers and members must add up to 1, not {whole:g}")
        return self


HALVES = Division(producers=0.5, consumers=0.5)


class Scheme(Parameters):
    """The rules that do not change from step to step."""

    kind: Literal["pro-rata", "static", "premium"]
    wheeling_per_kwh: NonNegative = 0.0
    """What a shared kWh still pays the network. Under a premium, it pays the whole tariff."""
    shares: dict[str, Part] = Field(default_factory=dict)
    """Each site's part of the exports if static, or of the members' part of a premium."""
    plants: tuple[tuple[str, ...], ...] = ()
    """The sites whose exports earn a premium, oldest first. Those of one age go together."""
    exempt: tuple[str, ...] = ()
    """The sites whose imports earn the premium without its cut."""
    division: Division = HALVES


@dataclass(frozen=True, eq=False)
class Rates:
    """What holds in each step."""

    period: NDArray[np.intp]
    """Numbered from 0. The steps of a period, such as an hour, are netted together."""
    price_per_kwh: Floats
    premium_per_kwh: Mapping[str, Floats] = field(default_factory=dict)
    """By the site of the plant."""
    cut_per_kwh: Mapping[str, Floats] = field(default_factory=dict)
    """What a plant's grant takes off its premium."""

    def summed(self, table: Floats) -> Floats:
        """With a column for each period."""
        firsts = np.flatnonzero(np.diff(self.period, prepend=-1))
        return np.add.reduceat(table, firsts, axis=-1)

    def in_period(self, table: Floats) -> Floats:
        """With each step's value replaced by the sum over its period."""
        return self.summed(table)[..., self.period]


@dataclass(frozen=True, eq=False)
class Meters:
    """What went in and out at each site."""

    sites: Sequence[str]
    import_kwh: Floats
    export_kwh: Floats
    stored_kwh: Floats | None = None
    """Where it is known: what its batteries took or, below zero, gave."""

    @property
    def direct_kwh(self) -> tuple[Floats, Floats]:
        """Import and export, less the batteries' parts."""
        stored = 0 * self.import_kwh if self.stored_kwh is None else self.stored_kwh
        return (
            self.import_kwh - stored.clip(0, self.import_kwh),
            self.export_kwh - (-stored).clip(0, self.export_kwh),
        )


@dataclass(frozen=True, eq=False)
class Allocation:
    """Each member's shared energy and its money."""

    sites: Sequence[str]
    taken_kwh: Floats
    """The part of its import that is shared."""
    given_kwh: Floats
    """The part of its export."""
    off_the_bill: bool
    """Whether shared energy leaves the suppliers' bills. Under a premium it stays on them."""
    paid: Floats
    """To the other members, for what it took."""
    earned: Floats
    """From them, for what it gave."""
    wheeling: Floats
    premium: Floats
    """Its part of what the community receives."""

    def saved(self, buy_per_kwh: Floats, sell_per_kwh: Floats) -> Floats:
        """Against the same readings at these tariffs, with no community."""
        spared = self.taken_kwh * buy_per_kwh - self.given_kwh * sell_per_kwh
        return spared * self.off_the_bill + self.earned - self.paid - self.wheeling + self.premium


def allocate(scheme: Scheme, rates: Rates, meters: Meters) -> Allocation:
    """The order of the sites makes no difference."""
    if scheme.kind == "premium":
        return _with_premium(scheme, rates, meters)
    wanted, offered = meters.import_kwh, meters.export_kwh
    if scheme.kind == "static":
        taken = np.minimum(wanted, shares_of(scheme, meters.sites)[:, None] * offered.sum(axis=0))
    else:
        taken = wanted * ratio(offered.sum(axis=0), wanted.sum(axis=0)).clip(max=1)
    given = offered * ratio(taken.sum(axis=0), offered.sum(axis=0))
    paid, earned = taken * rates.price_per_kwh, given * rates.price_per_kwh
    wheeling = taken * scheme.wheeling_per_kwh
    return Allocation(meters.sites, taken, given, True, paid, earned, wheeling, 0 * taken)


def _with_premium(scheme: Scheme, rates: Rates, meters: Meters) -> Allocation:
    def total(table: Floats) -> Floats:
        return rates.in_period(table.sum(axis=0))

    ranks = ranks_of(scheme, meters.sites)
    wanted, offered = meters.import_kwh, meters.export_kwh * (ranks >= 0)[:, None]
    used, made = meters.direct_kwh
    # Each shared kWh has a generator at one end or a load at the other: never two batteries.
    shared = np.minimum.reduce(
        [total(wanted), total(offered), total(used) + total(made[ranks >= 0])]
    )
    taken, given, left = wanted * ratio(shared, total(wanted)), np.zeros_like(offered), shared
    for rank in np.unique(ranks[ranks >= 0]):
        own = offered[ranks == rank]
        given[ranks == rank] = own * ratio(left, total(own)).clip(max=1)
        left = (left - total(own)).clip(0)
    brought = given * premiums_of(scheme, rates, meters)
    shares, parts = shares_of(scheme, meters.sites), scheme.division
    shares = shares if shares.any() else np.ones(len(shares))
    premium = (
        parts.producers * brought
        + parts.consumers * total(brought) * ratio(taken, shared)
        + parts.members * brought.sum(axis=0) * ratio(shares, shares.sum())[:, None]
    )
    nothing = 0 * taken
    return Allocation(meters.sites, taken, given, False, nothing, nothing, nothing, premium)


def premiums_of(scheme: Scheme, rates: Rates, meters: Meters) -> Floats:
    """What a shared kWh from each site earns. Its cut falls on the imports that are not exempt."""
    whole, cut = (
        np.array([by_site.get(site, 0 * rates.price_per_kwh) for site in meters.sites])
        for by_site in (rates.premium_per_kwh, rates.cut_per_kwh)
    )
    wanted = rates.in_period(meters.import_kwh)
    exempt = wanted[np.isin(meters.sites, scheme.exempt)].sum(axis=0)
    return np.asarray(whole - cut * (1 - ratio(exempt, wanted.sum(axis=0))))


def shares_of(scheme: Scheme, sites: Sequence[str]) -> Floats:
    return np.array([scheme.shares.get(site, 0.0) for site in sites])


def ranks_of(scheme: Scheme, sites: Sequence[str]) -> NDArray[np.intp]:
    """The turn in which each site's exports are shared, or -1 if they never are."""
    if scheme.kind != "premium":
        return np.zeros(len(sites), np.intp)
    ranks = {site: rank for rank, group in enumerate(scheme.plants) for site in group}
    return np.array([ranks.get(site, -1) for site in sites], np.intp)


def ratio(part: Floats, whole: Floats) -> Floats:
    """0 where there is no whole."""
    return np.where(whole > 0, part / np.where(whole > 0, whole, 1.0), 0.0)
