"""What a site's units hold, and have been doing, at one instant."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar, cast

_KINDS: list[type["UnitState"]] = []


@dataclass(frozen=True)
class UnitState:
    """Each kind's has defaults for all its fields, and names that no other kind's has."""

    kind: ClassVar[str]

    def __init_subclass__(cls, *, kind: str) -> None:
        cls.kind = kind
        _KINDS.append(cls)

    @property
    def is_tripped(self) -> bool:
        return False

    @property
    def condition(self) -> str:
        """A word for anything unusual. A change of it calls for a new plan."""
        return "tripped" if self.is_tripped else ""

    def aged(self, time: timedelta) -> Self:
        """As if the unit had been running, or standing, for that much longer."""
        return self


State = TypeVar("State", bound=UnitState)


@dataclass(frozen=True, init=False, eq=False)
class SiteState:
    """The state of each unit, by its name. Those of units that the site lacks are ignored.

    For units that have no name of their own, fields can be given and read directly:
    `SiteState(battery_kwh=1).battery_kwh`.
    """

    units: Mapping[str, UnitState]

    def __init__(self, units: Mapping[str, UnitState] | None = None, **values: Any) -> None:
        states = dict(units or {})
        for name, value in values.items():
            if (kind := _kind_with(name)) is None:
                raise TypeError(f"no kind of equipment has a state called {name!r}")
            states[kind.kind] = replace(states.get(kind.kind) or kind(), **{name: value})
        object.__setattr__(self, "units", states)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SiteState) and self._known == other._known

    def __hash__(self) -> int:
        return hash(self._known)

    @property
    def _known(self) -> frozenset[tuple[str, UnitState]]:
        return frozenset((unit, s) for unit, s in self.units.items() if s != type(s)())

    def of(self, kind: type[State], name: str = "") -> State:
        """The defaults, for a unit of which nothing is known."""
        return cast(State, self.units.get(name or kind.kind) or kind())

    @property
    def tripped(self) -> list[str]:
        return [unit for unit, state in self.units.items() if state.is_tripped]

    @property
    def unusual(self) -> dict[str, str]:
        return {unit: word for unit, state in self.units.items() if (word := state.condition)}

    def aged(self, time: timedelta) -> "SiteState":
        return SiteState({unit: state.aged(time) for unit, state in self.units.items()})

    def as_document(self) -> dict[str, object]:
        """All kinds' fields side by side, and under `units` those of each unit with a name."""
        named = {unit: vars(state) for unit, state in self.units.items() if unit != state.kind}
        unnamed = {name: value for kind in _KINDS for name, value in vars(self.of(kind)).items()}
        return unnamed | ({"units": named} if named else {})

    if not TYPE_CHECKING:

        def __getattr__(self, name):
            if kind := _kind_with(name):
                return getattr(self.of(kind), name)
            raise AttributeError(f"'SiteState' object has no attribute {name!r}")


def _kind_with(name: str) -> type[UnitState] | None:
    return next((kind for kind in _KINDS if name in kind.__dataclass_fields__), None)
