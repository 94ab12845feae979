"""A country's premium as a formula, whose rates are in a file of dated settings."""

from dataclasses import dataclass
from datetime import date, datetime, time
from pathlib import Path
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field

from controller.inputs.config import read_tables
from controller.inputs.scenario.tables import PlantTable, PresetTable
from controller.runtime.clock import iso
from controller.runtime.errors import InputError, suggestion
from solver.inputs import Floats
from solver.market.schemes import Part
from solver.parameters import NonNegative, Parameters, Positive

_KWH_A_MWH = 1000


class _Band(Parameters):
    up_to_kw: Positive
    base_per_mwh: NonNegative
    cap_per_mwh: NonNegative


class _Dated(Parameters):
    since: date
    source: str = Field(min_length=1)
    currency: str
    pivot_per_mwh: NonNegative
    refund_per_mwh: NonNegative
    bands: list[_Band] = Field(min_length=1)
    pv_bonus_per_mwh: dict[str, NonNegative]
    largest_grant: float = Field(gt=0, le=1)
    cut_at_largest_grant: Part

    def per_mwh(self, plant: PlantTable, region: str, zonal_per_mwh: Floats) -> Floats:
        """Two rows: the premium with the refund, and the grant's cut."""
        fitting = [band for band in self.bands if (plant.kw or 0.0) <= band.up_to_kw]
        premium = 0 * zonal_per_mwh
        if fitting and plant.grant <= self.largest_grant:
            band = min(fitting, key=lambda band: band.up_to_kw)
            rising = band.base_per_mwh + (self.pivot_per_mwh - zonal_per_mwh).clip(0)
            bonus = self.pv_bonus_per_mwh[region] * (plant.technology == "pv")
            premium = rising.clip(max=band.cap_per_mwh) + bonus
        cut = self.cut_at_largest_grant * plant.grant / self.largest_grant
        return np.array([premium + self.refund_per_mwh, premium * cut])


class _File(Parameters):
    rates: list[_Dated] = Field(min_length=1, max_length=1000)


@dataclass(frozen=True)
class Preset:
    path: Path
    region: str
    dated: tuple[_Dated, ...]
    """Oldest first."""

    @classmethod
    def read(cls, scenario: Path, table: PresetTable, currency: str) -> Self:
        shipped = Path(__file__).with_name(f"{table.name}.toml")
        path = scenario.parent / table.rates if table.rates else shipped
        dated = sorted(read_tables(path, _File).rates, key=lambda each: each.since)
        if len({each.since for each in dated}) < len(dated):
            raise InputError(f"{path}: rates.since: two tables have the same date; keep one")
        for each in dated:
            if table.region not in (regions := each.pv_bonus_per_mwh):
                raise InputError(
                    f"{scenario}: market.preset.region: the rates since {each.since} have no "
                    f"{table.region!r}; {suggestion(table.region, regions)}"
                )
            if each.currency != currency:
                raise InputError(
                    f"{scenario}: currency: is {currency}, but {path} is in {each.currency}; "
                    "change it, or name other rates in market.preset.rates"
                )
        return cls(path, table.region, tuple(dated))

    def per_kwh(
        self, plant: PlantTable, starts_s: Floats, zonal_per_kwh: Floats, zone: ZoneInfo
    ) -> Floats:
        """Two rows with a value for each step: the plant's premium, and its cut."""
        since_s = [datetime.combine(each.since, time(), zone).timestamp() for each in self.dated]
        holding = np.searchsorted(since_s, starts_s, side="right") - 1
        if holding[0] < 0:
            raise InputError(
                f"{self.path}: the rates begin on {self.dated[0].since}, but "
                f"{iso(starts_s.item(0))} is needed; choose a later time, or name earlier rates "
                "in market.preset.rates"
            )
        rows = np.zeros((2, len(starts_s)))
        for index in np.unique(holding):
            zonal = zonal_per_kwh[holding == index] * _KWH_A_MWH
            rows[:, holding == index] = self.dated[index].per_mwh(plant, self.region, zonal)
        return rows / _KWH_A_MWH
