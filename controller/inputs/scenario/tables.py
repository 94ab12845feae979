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
    """How far ahead plans look."""

    steps: int = Field(ge=1, le=MOST_STEPS)
    """How many steps a plan looks ahead."""
    step: Duration = timedelta(hours=1)
    """The length of a step. It must divide a day."""

    @field_validator("step")
    @classmethod
    def _divides_a_day(cls, step: timedelta) -> timedelta:
        if not step or step.microseconds or timedelta(days=1) % step:
            raise ValueError('must divide a day into whole seconds, such as "15min" or "1h"')
        return step


class PresetTable(Parameters):
    """A country's premium, at the rates that come with sorc."""

    name: Literal["italy"]
    """The country."""
    region: str
    """`"north"`, `"centre"` or `"south"`."""
    zonal_per_kwh: SeriesKey
    """The zone's day-ahead price."""
    rates: str | None = None
    """A file of dated rates, in place of those that come with sorc."""


class PlantTable(Parameters):
    """A site's generators, as a premium sees them."""

    eligible: bool = True
    """False if its exports earn no premium."""
    since: date | None = None
    """When it was built. The oldest plant's exports are shared first; no date is the newest."""
    kw: Positive | None = None
    """Decides the preset's band. Default: its generators' ratings; for PV, the top of its
    series."""
    technology: Literal["pv", "orc", "other"] | None = None
    """Only PV gets the region's bonus. Default: `"pv"` if it has only PV, else `"other"`."""
    grant: Part = 0.0
    """The share of its cost that a grant paid."""


class MarketTable(Parameters):
    """How members trade or share energy."""

    mode: MarketMode = "residual"
    """Whether sites do not trade, trade what their own plans leave, or plan together."""
    scheme: Literal["trade", "pro-rata", "static", "premium"] = "trade"
    """Trading by bids, or a legal formula that shares the metered energy."""
    price_per_kwh: SeriesKey | None = None
    """What members pay each other, under `"pro-rata"` and `"static"`."""
    premium_per_kwh: SeriesKey | None = None
    """What a shared kWh earns, under `"premium"` without a preset."""
    preset: PresetTable | None = None
    division: Division = HALVES
    """Who gets a premium. The parts add up to 1. Default: half each to producers and consumers."""
    wheeling_per_kwh: NonNegative = 0.0
    """What the network charges the buyer for a traded or shared kWh. Not used under `"premium"`."""
    pairs: list[Pair] = Field(default_factory=list)
    """The terms from one seller to one buyer, in that direction."""
    heat_wheeling_per_kwh: NonNegative = 0.0
    """What the heat network charges for a traded kWh."""
    price_margin: NonNegative = 4.0
    """How far a member's tariff may lie outside the scenario's, in multiples of its largest
    price."""
    address: Addresses | None = None
    """Where `sorc market` runs, or a list with its standby. Without it the controller hosts the
    market."""
    gate: Duration = timedelta(seconds=10)
    """How long an auction waits for late members."""
    within: Duration = timedelta(seconds=120)
    """The most time for coordination; live, at most half a step."""
    rounds: int = Field(default=60, ge=1, le=500)
    """The most rounds of coordination."""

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
    """An MQTT broker to which sites' states are published, for Home Assistant."""

    prefix: _TopicLevel = "sorc"
    """A site's state is JSON on the topic `PREFIX/SITE/state`."""
    discovery_prefix: _TopicLevel = "homeassistant"
    """Where Home Assistant looks for new devices."""
    every: Annotated[Duration, lasting("100ms", "1h")] = timedelta(seconds=10)
    """How often states are published."""


class ControllerTable(Parameters):
    """The settings of `sorc run`."""

    listen: Address = "127.0.0.1:50051"
    """Where it serves gRPC, for operators' commands and for pushed data."""
    metrics: Address = "127.0.0.1:9464"
    """Where it serves the live page and Prometheus metrics."""
    state_dir: str = "state"
    """The folder of its store, relative to the scenario."""
    store: Annotated[str, AfterValidator(check_url)] | None = None
    """A PostgreSQL URL with no password. Without it, the store is SQLite files in `state_dir`."""
    dispatch_every: Duration = timedelta(seconds=5)
    """How often devices are read and setpoints are chosen; from 50 ms to 1 h."""
    lease: Duration = timedelta(seconds=60)
    """How long a setpoint holds unless it is renewed; at least twice `dispatch_every`."""
    stale_after: Duration | None = None
    """How long a reading counts; at least twice `dispatch_every`. Default: half the lease."""
    reading_lag: _Lateness = timedelta(seconds=15)
    """How old a value may be although its time stamp is fresh; up to 10 min."""
    solve_within: Duration = timedelta(seconds=30)
    """When a solve is killed. CBC is asked to stop at half of it."""
    retention: Duration = timedelta(days=7)
    """How long the store keeps readings, plans and commands."""
    risk_budget: float = Field(default=0.0, ge=0, le=1)
    """Above 0, plans are risk-averse, and may cost this share more."""
    learn: bool = True
    """Whether it corrects an ORC plant's figures from the readings."""
    workers: int | None = Field(default=None, ge=1, le=256)
    """How many solver processes. Default: one for each core, up to 8."""
    ray_address: Address | None = None
    """The head of a Ray cluster, whose cores solve beside the workers."""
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
    """The ORC's power without a lease."""
    battery_safe_kw: Signed = 0.0
    """The battery's power without a lease."""
    pv_safe_kw: NonNegative | None = None
    """PV's limit without a lease. Default: no limit."""
    orc_ramp_kw_per_s: Positive | None = None
    """How fast the endpoint moves the ORC's setpoint. Default: at once."""
    battery_ramp_kw_per_s: Positive | None = None
    """How fast the endpoint moves the battery's setpoint. Default: at once."""
    orc_warm_up: Duration = timedelta()
    """How long the ORC takes heat and makes nothing after a start. 0: the ORC's own `warm_up`."""
    orc_response: Duration = timedelta()
    """The time constant with which the ORC's output follows."""
    orc_trip_lasts: Duration = timedelta()
    """If set, the ORC trips for this long when it runs out of heat."""
    battery_derating: float = Field(default=0.0, ge=0, le=0.5)
    """The share of capacity, next to full and to empty, over which its limits taper to 0."""
    battery_dead_time: Duration = timedelta()
    """How long a setpoint takes to have any effect."""
    battery_deadband_kw: NonNegative = 0.0
    """A smaller setpoint does nothing."""
    battery_standby_kw: NonNegative = 0.0
    """What drains the cells at all times."""
    pv_sleeps: bool = False
    """Whether the inverter can be neither read nor written in the dark."""
    pv_reports_available: bool = True
    """False leaves `available_kw` out of PV's readings."""
    orc_reports_heat: bool = True
    """False leaves `heat_in_kw` out of the ORC's readings."""
    tank_reports_kwh: bool = True
    """False leaves `tank_kwh` out of the ORC's readings."""
    meter_every: _Lateness = timedelta()
    """How often meters take a value, up to 10 min. With `meter_late` alone, each second."""
    meter_late: _Lateness = timedelta()
    """How much later they show it, up to 10 min. As behind a gateway, its time does not say so."""
    device_every: _Lateness = timedelta()
    """As `meter_every`, for all other readings."""
    device_late: _Lateness = timedelta()
    """As `meter_late`, for all other readings."""
    sensor_noise: float = Field(default=0.0, ge=0, le=0.2)
    """The standard deviation of power and irradiance readings, as a share. It is seeded."""
    sensor_delay: Duration = timedelta()
    """All readings are this late, and their time says so."""
    detailed: bool = False
    """Whether to simulate the detailed plant, in place of the planner's equations."""
    enabled: bool = True
    """False leaves the site's `endpoint` to a real gateway."""
    real: dict[str, Address] = Field(default_factory=dict)
    """Devices of this site that are real, each with the address of its gateway."""


_SIZABLE: Any = {t.kind: (Investment | None, None) for t in TABLES if KINDS[t.kind].size}
InvestTable = create_model("InvestTable", __base__=Parameters, **_SIZABLE)
"""The kinds that `sorc size` chooses, each unit up to the size in its own table."""


@with_tables({table.kind: table for table in TABLES})
class SiteTable(Parameters):
    name: Name
    """Unique; 1 to 64 printable characters."""
    endpoint: Address | None = None
    """The address of its gateway or simulator. Without one, its meter's readings are pushed."""
    reading_lag: _Lateness | None = None
    """In place of the controller's, for a site with a slower meter."""
    demand_kw: SeriesKey = 0.0
    """Its electric demand, without flexible loads and heat pumps. `sorc run` measures it."""
    share: NonNegative | None = None
    """Its part of the exports under `"static"`, at most 1 in all; or its weight in
    `division.members`."""
    plant: PlantTable | None = None
    grant_exempt: bool = False
    """Whether its imports earn the premium without a grant's cut."""
    grid: GridTable = GridTable()
    """This site's own tariff and limits, which replace those of `[grid]` key by key."""
    invest: InvestTable = InvestTable()
    """What `sorc size` may build, each up to the size in its own table."""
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
    """An IANA name. It places days, and times that have no offset."""
    currency: Name = "EUR"
    """A label. Nothing is converted."""
    latitude: float | None = Field(default=None, ge=-90, le=90)
    """With `longitude`, it lets the sun's forecast follow the clear sky."""
    longitude: float | None = Field(default=None, ge=-180, le=180)
    """East is positive."""
    horizon: HorizonTable
    controller: ControllerTable = ControllerTable()
    grid: GridTable = GridTable()
    """The tariff and the connection's limits, for each site that does not give its own."""
    market: MarketTable = MarketTable()
    sites: list[SiteTable] = Field(min_length=1, max_length=MOST_SITES)
    """The members, each with the equipment behind one meter."""

    @property
    def place(self) -> tuple[float, float] | None:
        return None if self.latitude is None else (self.latitude, self.longitude or 0.0)

    @model_validator(mode="after")
    def _placed(self) -> Self:
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("latitude and longitude go together; give both or neither")
        return self
