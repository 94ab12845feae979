"""What an asset costs to build."""

from typing import Self

from pydantic import Field, model_validator

from solver.parameters import NonNegative, Parameters, Positive


class Investment(Parameters):
    cost: NonNegative
    """For one of the size's units."""
    annuity: Positive | None = None
    years: Positive | None = None
    interest: float = Field(default=0.05, ge=0, le=1)
    unit: Positive | None = None
    """It comes only in whole multiples of this."""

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
