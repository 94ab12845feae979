"""The recent past of one measured quantity, as a mean for each slot of time."""

from datetime import timedelta

import numpy as np

from controller.inputs.series.series import DAY_S
from solver.inputs import Floats

HISTORY = timedelta(days=35)
_SHORTEST_SLOT_S = 900


class History:
    def __init__(self, step: timedelta) -> None:
        self.slot_s = max(int(step.total_seconds()), _SHORTEST_SLOT_S)
        self._size = HISTORY.days * DAY_S // self.slot_s
        self._slots = np.full(self._size, -1, dtype=np.int32)
        self._means = np.zeros(self._size)
        self._samples = 0

    def record(self, time_s: float, value: float) -> tuple[float, float]:
        """Add a sample. Returns the start of its slot, and that slot's mean so far."""
        slot = int(time_s // self.slot_s)
        place = slot % self._size
        if self._slots[place] != slot:
            self._slots[place], self._means[place], self._samples = slot, 0.0, 0
        self._samples += 1
        self._means[place] += (value - self._means[place]) / self._samples
        return slot * self.slot_s, float(self._means[place])

    def recall(self, starts_s: Floats, means: Floats) -> None:
        """Add whole slots at once."""
        slots = (starts_s // self.slot_s).astype(np.int32)
        self._slots[slots % self._size], self._means[slots % self._size] = slots, means

    def at(self, times_s: Floats) -> Floats:
        """The mean of the slot that holds each time. NaN where nothing was seen."""
        slots = (times_s / self.slot_s).astype(np.int32)
        places = slots % self._size
        return np.where(self._slots[places] == slots, self._means[places], np.nan)
