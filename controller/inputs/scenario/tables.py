"""The tables and keys of the scenario file."""

from datetime import date, timedelta
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field, create_model, field_validator, model_validator

from controller.devices.kinds import TABLES, check_names
from controller.devices.meters import GridTable
from controller.devices.setpoints import LONGEST_LEASE
from controller.devices.table import UnitTable
from controller.inputs.config import with_tables
from controller.runtime.mqtt import BrokerTable
from controller.runtime.quantities import MOST_STEPS
from controller.runtime.series_keys import SeriesKey
from controller.runtime.store.places import check_url
from controller.runtime.values import Address, Addresses, Name, Zone, lasting
from solver.market import Pair
from solver.market.schemes import HALVES, Division, Part
from solver.parameters import Duration, NonNegative, Parameters, Positive, Signed
from solver.site.asset import KINDS
from solver.sizing.investment import Investment

MOST_SITES = 20_000
MOST_SITES_WITH_PAIRS = 200

MarketMode = Literal["off", "residual", "coordinated"]


_Lateness = Annotated[Duration, lasting("0", "10min")]


class HorizonTable(Parameters):
    steps: int = Field(ge=1, le=MOST_STEPS)
    step: Duration = timedelta(hours=1)

    @field_validator("step")
    @classmethod
    def _divides_a_day(cls, step: timedelta) -> timedelta:
        if not step or step.microseconds or timedelta(days=1) % step:
            raise ValueError('must divide a day into whole seconds, such as "15min" or "1h"')
        return step


class PresetTable(Parameters):
    name: Literal["italy"]
    region: str
    zonal_per_kwh: SeriesKey
    rates: str | None = None


class PlantTable(Parameters):
    """A site's generators, as a premium sees them."""

    eligible: bool = True
    since: date | None = None
    kw: Positive | None = None
    technology: Literal["pv", "orc", "other"] | None = None
    grant: Part = 0.0


class MarketTable(Parameters):
    mode: MarketMode = "residual"
    scheme: Literal["trade", "pro-rata", "static", "premium"] = "trade"
    price_per_kwh: SeriesKey | None = None
    premium_per_kwh: SeriesKey | None = None
    preset: PresetTable | None = None
    division: Division = HALVES
    wheeling_per_kwh: NonNegative = 0.0
    pairs: list[Pair] = Field(default_factory=list)
    heat_wheeling_per_kwh: NonNegative = 0.0
    price_margin: NonNegative = 4.0
    address: Addresses | None = None
    gate: Duration = timedelta(seconds=10)
    within: Duration = timedelta(seconds=120)
    rounds: int = Field(default=60, ge=1, le=500)

    @property
    def addresses(self) -> list[str]:
        return self.address.split(",") if self.address else []

    @model_validator(mode="after")
    def _suits_the_scheme(self) -> Self:
        premiums = [key for key in ("premium_per_kwh", "preset") if getattr(self, key) is not None]
        if self.scheme == "trade":
            if premiums or self.price_per_kwh is not None:
                raise ValueError(
                    f"{[*premiums, 'price_per_kwh'][0]} has no effect while members trade; add "
                    f'scheme = "{"premium" if premiums else "pro-rata"}", or take it out'
                )
        elif self.pairs:
            raise ValueError('pairs are for scheme = "trade" alone; take them out')
        elif self.scheme == "premium":
            if len(premiums) != 1:
                raise ValueError('scheme = "premium" needs either premium_per_kwh or a preset')
        elif self.price_per_kwh is None:
            raise ValueError(
                f'scheme = "{self.scheme}" needs price_per_kwh, which members pay each other'
            )
        return self


_TopicLevel = Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]{1,64}$")]


class PublishingTable(BrokerTable):
    prefix: _TopicLevel = "sorc"
    discovery_prefix: _TopicLevel = "homeassistant"
    every: Annotated[Duration, lasting("100ms", "1h")] = timedelta(seconds=10)


class ControllerTable(Parameters):
    listen: Address = "127.0.0.1:50051"
    metrics: Address = "127.0.0.1:9464"
    state_dir: str = "state"
    store: Annotated[str, AfterValidator(check_url)] | None = None
    dispatch_every: Duration = timedelta(seconds=5)
    lease: Duration = timedelta(seconds=60)
    stale_after: Duration | None = None
    reading_lag: _Lateness = timedelta(seconds=15)
    solve_within: Duration = timedelta(seconds=30)
    retention: Duration = timedelta(days=7)
    risk_budget: float = Field(default=0.0, ge=0, le=1)
    learn: bool = True
    workers: int | None = Field(default=None, ge=1, le=256)
    ray_address: Address | None = None
    mqtt: PublishingTable | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not timedelta(milliseconds=50) <= self.dispatch_every <= timedelta(hours=1):
            raise ValueError('dispatch_every must be from "50ms" to "1h"')
        if not 2 * self.dispatch_every <= self.lease <= LONGEST_LEASE:
            raise ValueError('lease must be at least twice dispatch_every, and at most "24h"')
        if self.stale_after is not None and self.stale_after < 2 * self.dispatch_every:
            raise ValueError("stale_after must be at least twice dispatch_every")
        if self.solve_within < timedelta(milliseconds=100):
            raise ValueError('solve_within must be at least "100ms"')
        if self.retention < timedelta(hours=1):
            raise ValueError('retention must be at least "1h"')
        return self

    @property
    def readings_last(self) -> timedelta:
        return self.stale_after or max(self.lease / 2, 2 * self.dispatch_every)


class SimulatorTable(Parameters):
    """How the site behaves when it is simulated. For a real one, the gateway's map says."""

    orc_safe_kw: NonNegative = 0.0
    battery_safe_kw: Signed = 0.0
    pv_safe_kw: NonNegative | None = None
    orc_ramp_kw_per_s: Positive | None = None
    battery_ramp_kw_per_s: Positive | None = None
    orc_warm_up: Duration = timedelta()
    orc_response: Duration = timedelta()
    orc_trip_lasts: Duration = timedelta()
    battery_derating: float = Field(default=0.0, ge=0, le=0.5)
    battery_dead_time: Duration = timedelta()
    battery_deadband_kw: NonNegative = 0.0
    battery_standby_kw: NonNegative = 0.0
    pv_sleeps: bool = False
    pv_reports_available: bool = True
    orc_reports_heat: bool = True
    tank_reports_kwh: bool = True
    meter_every: _Lateness = timedelta()
    meter_late: _Lateness = timedelta()
    device_every: _Lateness = timedelta()
    device_late: _Lateness = timedelta()
    sensor_noise: float = Field(default=0.0, ge=0, le=0.2)
    sensor_delay: Duration = timedelta()
    detailed: bool = False
    enabled: bool = True
    real: dict[str, Address] = Field(default_factory=dict)


_SIZABLE: Any = {t.kind: (Investment | None, None) for t in TABLES if KINDS[t.kind].size}
InvestTable = create_model("InvestTable", __base__=Parameters, **_SIZABLE)
"""The kinds that `sorc size` chooses, each unit up to the size in its own table."""


@with_tables({table.kind: table for table in TABLES})
class SiteTable(Parameters):
    name: Name
    endpoint: Address | None = None
    reading_lag: _Lateness | None = None
    demand_kw: SeriesKey = 0.0
    share: NonNegative | None = None
    plant: PlantTable | None = None
    grant_exempt: bool = False
    grid: GridTable = GridTable()
    invest: InvestTable = InvestTable()
    simulator: SimulatorTable = SimulatorTable()

    @property
    def units(self) -> list[UnitTable]:
        """The tables of its equipment, apart from the grid's."""
        return [table for kind in TABLES for table in getattr(self, kind.kind)]

    @property
    def investments(self) -> dict[str, Investment]:
        """By unit."""
        costs = {table.unit: getattr(self.invest, table.kind, None) for table in self.units}
        return {unit: investment for unit, investment in costs.items() if investment}

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        for kind in _SIZABLE:
            if getattr(self.invest, kind) and not getattr(self, kind):
                raise ValueError(
                    f"invest.{kind} needs a {kind} table, with the largest size to consider"
                )
        units = self.units
        check_names((table.kind, table.name) for table in units)
        for table in units:
            table.check(units)
        return self


class ScenarioTables(Parameters):
    timezone: Zone = ZoneInfo("UTC")
    currency: Name = "EUR"
    latitude: float | None = Field(default=None, ge=-90, le=90)
    longitude: float | None = Field(default=None, ge=-180, le=180)
    horizon: HorizonTable
    controller: ControllerTable = ControllerTable()
    grid: GridTable = GridTable()
    market: MarketTable = MarketTable()
    sites: list[SiteTable] = Field(min_length=1, max_length=MOST_SITES)

    @property
    def place(self) -> tuple[float, float] | None:
        return None if self.latitude is None else (self.latitude, self.longitude or 0.0)

    @model_validator(mode="after")
    def _placed(self) -> Self:
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("latitude and longitude go together; give both or neither")
        return self
