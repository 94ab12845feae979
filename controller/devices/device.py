"""What the controller needs to know of any device: its readings, their ranges, and its labels."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from datetime import datetime, timedelta
from math import inf, isfinite
from typing import ClassVar, Literal, NamedTuple, Self, TypeVar, cast

from controller.devices.setpoints import Control, Setpoint
from solver.dispatch.moment import Controlled, Moment
from solver.inputs import Commodity, qualified
from solver.site.asset import Asset, Range
from solver.site.site import Site
from solver.state import UnitState

Kind = TypeVar("Kind")

_OVER_RATING = 1.5
NOISE_KW = 0.5
LONGEST_GAP = timedelta(hours=1)
"""Between two readings, no more than this counts towards a device's usage."""


@dataclass(frozen=True)
class Reading:
    """Fields are those of the protos. None is "not known", never 0."""

    kind: ClassVar[str]
    time: datetime
    unit: str = field(default="", kw_only=True)
    """The name of the device, if it has one."""

    @property
    def device(self) -> str:
        return self.unit or self.kind

    @property
    def allowed_kw(self) -> Range:
        """What the device says that it can be told now."""
        return -inf, inf

    @property
    def heat_per_kw(self) -> float:
        """How far its `heat_kw` moves with each kW of its setpoint, if it is made to."""
        return 0.0

    def into_kw(self, bus: Commodity) -> float:
        return 0.0

    def measurements(self) -> dict[str, float]:
        """The fields that are known."""
        known = {name: value for name, value in vars(self).items() if value is not None}
        del known["time"], known["unit"]
        return known


@dataclass(frozen=True)
class PowerReading(Reading):
    bus: ClassVar[Commodity] = Commodity.POWER
    power_kw: float | None = None
    """Into `bus`. An electric device that also gives or takes heat has `heat_kw` for that."""

    def into_kw(self, bus: Commodity) -> float:
        if bus == self.bus:
            return self.power_kw or 0.0
        return getattr(self, "heat_kw", None) or 0.0


@dataclass(frozen=True)
class Usage:
    """What a device has been through, as far as that must outlive a restart."""

    @property
    def urgent(self) -> tuple[object, ...]:
        """The part that is stored as soon as it changes."""
        return ()


class UsageMeter:
    """Keeps a device's usage current. This one, for kinds that have none, does nothing."""

    usage = Usage()
    fault: str | None = None

    def take(
        self, reading: Reading, control: Control | None, before: datetime | None, now: datetime
    ) -> None:
        """`before` is the time of the last reading."""

    def take_import(self, mean_kw: float, month: str, next_month: str) -> None:
        """For a meter: a step has ended, which began in one month and ends in the next."""

    def note_setpoint(self, setpoint: Setpoint) -> None:
        """Call this before it is sent, so that its effect is on record even after a crash."""

    def note_refusal(self) -> None:
        """The last setpoint was refused."""

    def skip(self, jump: timedelta) -> None:
        """The clock has jumped, which is no time at all."""

    def learn(self, readings: Mapping["Device", Reading], now: datetime) -> bool:
        """From all the site's fresh readings. True if `corrected` now gives something else."""
        return False

    def corrected(self, site: Site) -> Site:
        """The site with this device's part of it as the readings have shown it to be."""
        return site

    @property
    def corrections(self) -> Mapping[str, float]:
        """By name, each as a multiple of what the scenario says."""
        return {}


class Measured(NamedTuple):
    """A series that a device measures, and that the loop learns to forecast."""

    field: str
    clearness: float | None = None
    """If it follows the sun and not the working week: its usual share of the clear sky."""


class Trace(NamedTuple):
    """How a column is drawn."""

    chart: Literal["Power", "Stored electricity", "Heat", "Hot water", "Stored heat", "Prices"]
    column: str
    label: str
    style: Literal["area", "area_below", "steps", "line"]
    colour: str
    against_plan: bool = False
    """Whether the live page also gives it a chart of its own."""
    sign: int = 0
    """1 or -1 for only that side of a column that goes both ways."""


class Device(str):
    """The name of one of a site's devices. Its class is its kind, and has all that a kind knows.

    A device that has no name of its own is called as its kind is: `BatteryDevice() == "battery"`.
    """

    reading: ClassVar[type[Reading]]
    asset: ClassVar[type[Asset]]
    needed: ClassVar[tuple[str, ...]] = ("power_kw",)
    """The fields without which a reading is of no use for control."""
    measures: ClassVar[Mapping[str, Measured]] = {}
    comes_back: ClassVar[bool] = False
    """While it is lost, a plan does without it in the first step only."""
    is_dispensable: ClassVar[bool] = True
    """Whether the site is run without its unit while the device is lost."""
    directions: ClassVar[Literal["gives", "takes", "both", "gives, may take"]] = "gives"
    """Which of `max_kw` and `charge_kw` its table in a gateway's map has."""
    runs_unless_told: ClassVar[bool] = False
    """Whether its safe state is to be allowed all the power that it can take."""
    has_min_load: ClassVar[bool] = True
    traces: ClassVar[tuple[Trace, ...]] = ()

    kind: ClassVar[str]
    fields: ClassVar[tuple[str, ...]]
    buses: ClassVar[tuple[Commodity, ...]]
    """Those that it flows into: first that of its `power_kw`."""
    is_controlled: ClassVar[bool]
    takes_a_limit: ClassVar[bool]
    is_machine: ClassVar[bool]
    serves_heat: ClassVar[bool]

    def __init_subclass__(cls) -> None:
        """The last few follow from its reading and its asset."""
        cls.kind = cls.reading.kind
        cls.fields = tuple(each.name for each in fields(cls.reading)[2:])
        own = (cls.reading.bus,) if issubclass(cls.reading, PowerReading) else ()
        cls.buses = own + (Commodity.HEAT,) * ("heat_kw" in cls.fields)
        cls.is_controlled = issubclass(cls.asset, Controlled)
        cls.takes_a_limit = issubclass(cls.asset, Controlled) and cls.asset.takes_a_limit
        cls.is_machine = issubclass(cls.asset, Controlled) and cls.asset.is_machine
        cls.serves_heat = issubclass(cls.asset, Controlled) and cls.asset.serves_heat

    def __new__(cls, name: str = "") -> Self:
        return super().__new__(cls, name or cls.kind)

    @property
    def unit(self) -> str:
        """Its own name, or nothing."""
        return "" if self == self.kind else str(self)

    @property
    def place(self) -> str:
        """Where its table is in a file, for messages."""
        return f"{self.kind}[{self.unit!r}]" if self.unit else self.kind

    def series(self) -> dict[str, Measured]:
        """By their keys."""
        return {qualified(self.unit, name): each for name, each in self.measures.items()}

    def unit_in(self, site: Site, kind: Callable[..., Kind]) -> Kind:
        """Its unit, which the site must have. `kind` is the unit's class, or a base of that."""
        unit = site.get(self.asset, self.unit)
        assert isinstance(unit, cast(type[Kind], kind))
        return unit

    def is_read(self, site: Site) -> bool:
        return True

    def needs(self, site: Site) -> tuple[str, ...]:
        """`needed`, and what this site needs besides."""
        return self.needed

    def completed(self, site: Site, reading: Reading) -> Reading:
        """With the fields that follow from others."""
        return reading

    def ranges(self, site: Site) -> dict[str, Range]:
        """What each field can truly be. One that is left out is at least 0."""
        return {"power_kw": around(*self.unit_in(site, Controlled).rated_kw)}

    def usage_meter(self, site: Site, readings_last: timedelta) -> UsageMeter:
        return UsageMeter()

    def level_kwh(self, site: Site, reading: Reading) -> float | None:
        """What its store holds, or the tank that it draws on."""
        return getattr(reading, "level_kwh", getattr(reading, "tank_kwh", None))

    def state(self, site: Site, reading: Reading, usage: Usage, now: datetime) -> UnitState | None:
        """If the device is lost, `site` lacks its unit and the reading is its last."""
        if self.asset.state_type is None:
            return None
        return self.asset.state_type(**{self.asset.level: self.level_kwh(site, reading) or 0.0})

    def excused_kw(self, told_kw: float, moment: Moment) -> Range:
        """What it may deliver in place of its setpoint, for want of heat, sun, charge or room."""
        return min(told_kw, 0.0), max(told_kw, 0.0)

    def is_warming_up(self, told_kw: float, moment: Moment) -> bool:
        """Whether it may yet reach this setpoint, and would have to start again if stopped."""
        return False


def around(lowest_kw: float, highest_kw: float) -> Range:
    """What a device with this rating may read."""
    return lowest_kw * _OVER_RATING - NOISE_KW, highest_kw * _OVER_RATING + NOISE_KW


def live_limit_kw(limit_kw: float | None) -> float:
    """A limit that makes no sense allows nothing."""
    if limit_kw is None:
        return inf
    return max(limit_kw, 0.0) if isfinite(limit_kw) else 0.0
