"""What an asset costs to build."""

from typing import Self

from pydantic import Field, model_validator

from solver.parameters import NonNegative, Parameters, Positive


class Investment(Parameters):
    """What it costs to build."""

    cost: NonNegative
    """For each m2 of collector, kWh of tank or battery, or kW of ORC, heat pump or boiler."""
    annuity: Positive | None = None
    """In place of `years`: the share of the cost to pay each year, which may include upkeep."""
    years: Positive | None = None
    """Over how long the cost is spread."""
    interest: float = Field(default=0.05, ge=0, le=1)
    """A year, with `years`."""
    unit: Positive | None = None
    """It comes only in whole multiples of this. Default: any size."""

    @model_validator(mode="after")
    def _is_spread_one_way(self) -> Self:
        if (self.annuity is None) == (self.years is None):
            raise ValueError(
                "needs either years, or annuity: the share of the cost to pay each year"
            )
        return self

    @property
    def yearly_cost(self) -> float:
        if self.years is None:
            return self.cost * (self.annuity or 0.0)
        if not self.interest:
            return self.cost / self.years
        return float(self.cost * self.interest / (1 - (1 + self.interest) ** -self.years))
