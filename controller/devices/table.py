"""What the tables of a site's equipment have in common: parameters, series and an initial state."""

from collections.abc import Mapping, Sequence
from typing import Annotated, ClassVar, NamedTuple, Self, TypeVar

from pydantic import AfterValidator, model_validator

from controller.runtime.quantities import Quantity
from controller.runtime.series_keys import SeriesKey
from controller.runtime.values import check_name
from solver.inputs import Floats
from solver.parameters import NonNegative
from solver.site.asset import KINDS, Asset, Named
from solver.state import UnitState

Kind = TypeVar("Kind", bound=Asset)
Table = TypeVar("Table", bound="UnitTable")
UnitName = Annotated[str, AfterValidator(lambda name: name and check_name(name))]


class Wanted(NamedTuple):
    """A series that a table gives."""

    name: str
    """As a plan's inputs have it."""
    key: str
    given: SeriesKey | None
    quantity: Quantity
    beam_only: bool = False


class UnitTable(Named):
    """`beside` are all the tables of the same site. Methods may raise `ValueError`."""

    meets_heat_demand: ClassVar[bool] = False
    """Whether a site that has it needs neither a boiler nor district heat."""

    def check(self, beside: Sequence["UnitTable"]) -> None:
        """That it fits with the others."""

    def units(self, beside: Sequence["UnitTable"]) -> list[Asset]:
        return [self.plain(KINDS[self.kind])]

    def initial(self) -> UnitState | None:
        return None

    def series(self, beside: Sequence["UnitTable"]) -> list[Wanted]:
        return []

    def forecasts(self) -> list[Wanted]:
        """Someone else's forecasts of its series, under the names of those series."""
        return []

    def derived(self, columns: Mapping[str, Floats]) -> dict[str, Floats]:
        """Further columns for reports, which follow from those of the schedule."""
        return {}

    def plain(self, kind: type[Kind]) -> Kind:
        """The asset's own parameters, without the series and state that its table adds."""
        return kind(**{name: getattr(self, name) for name in kind.model_fields})

    @property
    def place(self) -> str:
        """In messages."""
        return f"{self.kind}[{self.name!r}]" if self.name else self.kind


class StoreTable(UnitTable):
    """Of an asset that has `capacity_kwh`."""

    initial_kwh: NonNegative = 0.0
    """What it holds at `--start`. `sorc run` measures it."""

    @model_validator(mode="after")
    def _fits(self) -> Self:
        capacity_kwh = self.capacity_kwh  # type: ignore[attr-defined]
        if not self._round_into("initial_kwh", highest=capacity_kwh):
            raise ValueError(f"initial_kwh must be at most capacity_kwh ({capacity_kwh:g})")
        return self

    def initial(self) -> UnitState | None:
        kind = KINDS[self.kind]
        return kind.state_type(**{kind.level: self.initial_kwh}) if kind.state_type else None


def air_matters(tables: Sequence[UnitTable]) -> bool:
    """Whether any of a site's units works differently in warm air."""
    return any(getattr(table, "feels_the_air", False) for table in tables)


def condensing_c(tables: Sequence[UnitTable]) -> float | None:
    """Of a site's coldest condenser, if any says."""
    known = (getattr(table, "condensing_c", None) for table in tables)
    return min((each for each in known if each is not None), default=None)


def first(kind: type[Table], tables: Sequence[UnitTable]) -> Table | None:
    return next((table for table in tables if isinstance(table, kind)), None)
