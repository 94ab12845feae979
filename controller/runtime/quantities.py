"""The kinds of quantity that a series can hold, and the values that each can take."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from controller.runtime.errors import InputError
from solver.inputs import Floats
from solver.parameters import LARGEST

MOST_STEPS = 10_000
"""In a horizon, and so in a series that is sent."""


@dataclass(frozen=True)
class Quantity:
    unit: str
    lowest: float
    highest: float
    noise: float = 0.0
    """How far below `lowest` a sensor may read when the true value is `lowest`."""
    noise_share: float = 0.0
    """The same as a share of a series' largest value, since a larger sensor is further off."""

    def checked(self, values: Floats, place: Callable[[int], str]) -> Floats:
        """The values without their noise. Gaps pass; `place` names a value that is out of range."""
        largest = values.max(initial=0.0, where=np.isfinite(values))
        noise = max(self.noise, self.noise_share * largest)
        outside = (values < self.lowest - noise) | (values > self.highest)
        if outside.any():
            index = int(outside.argmax())
            raise InputError(
                f"{place(index)} is {values[index]:g}, but must be from {self.lowest:,.0f} to "
                f"{self.highest:,.0f} {self.unit}; check its sign, unit and scale"
            )
        return np.maximum(values, self.lowest)


POWER = Quantity("kW", 0.0, LARGEST, noise=0.02, noise_share=0.01)
PRICE = Quantity("per kWh", -1e5, 1e5)
IRRADIANCE = Quantity("W/m2", 0.0, 2000.0, noise=20.0)
TEMPERATURE = Quantity("C", -90.0, 70.0)
HOT = Quantity("C", -50.0, 700.0)
WATER = Quantity("l/h", 0.0, LARGEST, noise=0.5, noise_share=0.01)
