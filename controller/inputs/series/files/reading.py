"""A series from a file, with an account of how it was read."""

from dataclasses import dataclass, replace

from controller.inputs.series.series import Timeline
from controller.inputs.series.typical_year import TypicalYear
from controller.runtime.clock import iso
from controller.runtime.quantities import Quantity


@dataclass(frozen=True)
class Reading:
    series: Timeline | TypicalYear
    quantity: Quantity
    column: str
    notes: tuple[str, ...]
    """What was detected or assumed, so that a user can tell whether it is right."""
    assumed: tuple[str, ...] = ()
    """A warning for each column whose unit the file does not state."""

    def checked(self) -> Timeline | TypicalYear:
        """The series without its noise. Raises `InputError` if a value is out of range."""
        return replace(self.series, values=self.quantity.checked(self.series.values, self._place))

    def _place(self, index: int) -> str:
        if isinstance(self.series, Timeline):
            return f"the value at {iso(self.series.edges_s[index])}"
        return f"the value in hour {index + 1} of the year"
