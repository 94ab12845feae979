"""A scheme's rates in one step. They are kept, so that a correction is priced as the step was."""

import json
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple, Self
from zoneinfo import ZoneInfo

import numpy as np

from controller.inputs.scenario import Scenario
from controller.market.ledger.steps import Step
from controller.runtime.clock import iso
from controller.runtime.errors import InputError

HOUR_S = 3600.0


class StepRates(NamedTuple):
    price_per_kwh: float
    plants: Mapping[str, Sequence[float]]
    """By site, the premium on a shared kWh and its cut."""

    def is_like(self, other: "StepRates | None") -> bool:
        if other is None or self.plants.keys() != other.plants.keys():
            return False
        ours, theirs = (
            [each.price_per_kwh, *(value for site in self.plants for value in each.plants[site])]
            for each in (self, other)
        )
        return bool(np.allclose(ours, theirs, rtol=0, atol=1e-8))

    def to_json(self) -> str:
        return json.dumps(self, separators=(",", ":"))

    @classmethod
    def from_json(cls, text: str) -> Self:
        return cls(*json.loads(text))


def hour_start(time_s: float, zone: ZoneInfo) -> float:
    """Of the clock's hour, which in some zones is not an hour of UTC."""
    offset = datetime.fromtimestamp(time_s, zone).utcoffset() or timedelta()
    return time_s - (time_s + offset.total_seconds()) % HOUR_S


def rates_of(scenario: Scenario, steps: Sequence[Step]) -> list[StepRates]:
    """`steps` are in order. Raises `InputError` unless the scenario has the rates of all."""
    assert scenario.rate
    spans_s = np.array([step[:2] for step in steps])
    edges_s = np.append(spans_s[:, 0], steps[-1].end)
    if scenario.preset:  # It goes by the whole hour's zonal price, however little is asked for.
        spans_s[:, 0] = [hour_start(step.start, scenario.zone) for step in steps]
        spans_s[:, 1] = np.maximum(spans_s[:, 1], spans_s[:, 0] + HOUR_S)
    cuts_s = np.unique(spans_s)
    values = scenario.rate.required.means(cuts_s)[cuts_s.searchsorted(spans_s[:, 0])]
    if np.isnan(values).any():
        lacking = iso(edges_s.item(np.isnan(values).argmax()))
        raise InputError(f"{scenario.rate.key}: has no value for the step from {lacking}; add it")
    rates = scenario.rates(edges_s, values)
    plants = {
        site: np.array([premium, rates.cut_per_kwh.get(site, 0 * premium)]).T.tolist()
        for site, premium in rates.premium_per_kwh.items()
    }
    return [
        StepRates(price, {site: each[index] for site, each in plants.items()})
        for index, price in enumerate(rates.price_per_kwh.tolist())
    ]
