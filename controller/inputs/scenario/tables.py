"""The tables and keys of the scenario file."""

from datetime import timedelta
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field, field_validator, model_validator

from controller.devices.readings import Device
from controller.devices.setpoints import LONGEST_LEASE
from controller.inputs.config.values import Address, Name, Zone
from controller.inputs.scenario.asset_tables import (
    BatteryTable,
    BoilerTable,
    CollectorTable,
    GridTable,
    HeatTable,
    HotWaterTable,
    PhaseChangeTable,
    PvTable,
    TankTable,
    WaterHeaterTable,
)
from controller.inputs.scenario.orc_table import OrcTable
from controller.inputs.scenario.series_key import SeriesKey
from controller.runtime.quantities import MOST_STEPS
from solver.market import Pair
from solver.parameters import Duration, NonNegative, Parameters, Positive, Signed
from solver.sizing.investment import Investment

MOST_SITES = 20_000
MOST_SITES_WITH_PAIRS = 200

MarketMode = Literal["off", "residual", "coordinated"]


def _at_most_ten_minutes(lateness: timedelta) -> timedelta:
    if lateness > timedelta(minutes=10):
        raise ValueError('must be at most "10min"')
    return lateness


_Lateness = Annotated[Duration, AfterValidator(_at_most_ten_minutes)]


class HorizonTable(Parameters):
    steps: int = Field(ge=1, le=MOST_STEPS)
    step: Duration = timedelta(hours=1)

    @field_validator("step")
    @classmethod
    def _divides_a_day(cls, step: timedelta) -> timedelta:
        if not step or step.microseconds or timedelta(days=1) % step:
            raise ValueError('must divide a day into whole seconds, such as "15min" or "1h"')
        return step


class MarketTable(Parameters):
    mode: MarketMode = "residual"
    wheeling_per_kwh: NonNegative = 0.0
    pairs: list[Pair] = Field(default_factory=list)
    heat_wheeling_per_kwh: NonNegative = 0.0
    price_margin: NonNegative = 4.0
    address: Address | None = None
    gate: Duration = timedelta(seconds=10)
    within: Duration = timedelta(seconds=120)
    rounds: int = Field(default=60, ge=1, le=500)


class ControllerTable(Parameters):
    listen: Address = "127.0.0.1:50051"
    metrics: Address = "127.0.0.1:9464"
    state_dir: str = "state"
    dispatch_every: Duration = timedelta(seconds=5)
    lease: Duration = timedelta(seconds=60)
    stale_after: Duration | None = None
    reading_lag: _Lateness = timedelta(seconds=15)
    solve_within: Duration = timedelta(seconds=30)
    retention: Duration = timedelta(days=7)
    risk_budget: float = Field(default=0.0, ge=0, le=1)
    workers: int | None = Field(default=None, ge=1, le=256)
    ray_address: Address | None = None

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
    meter_every: _Lateness = timedelta()
    meter_late: _Lateness = timedelta()
    device_every: _Lateness = timedelta()
    device_late: _Lateness = timedelta()
    sensor_noise: float = Field(default=0.0, ge=0, le=0.2)
    sensor_delay: Duration = timedelta()
    detailed: bool = False
    enabled: bool = True
    real: dict[Annotated[Device, Field(strict=False)], Address] = Field(default_factory=dict)


class InvestTable(Parameters):
    """The assets that `sorc size` chooses, each up to the size in its own table."""

    collector: Investment | None = None
    tank: Investment | None = None
    orc: Investment | None = None
    battery: Investment | None = None
    boiler: Investment | None = None


class SiteTable(Parameters):
    name: Name
    endpoint: Address | None = None
    reading_lag: _Lateness | None = None
    demand_kw: SeriesKey = 0.0
    grid: GridTable = GridTable()
    collector: CollectorTable | None = None
    tank: TankTable | None = None
    orc: OrcTable | None = None
    pv: PvTable | None = None
    battery: BatteryTable | None = None
    hot_water: HotWaterTable | None = None
    phase_change: PhaseChangeTable | None = None
    water_heater: WaterHeaterTable | None = None
    boiler: BoilerTable | None = None
    heat: HeatTable | None = None
    invest: InvestTable = InvestTable()
    simulator: SimulatorTable = SimulatorTable()

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        for kind in (
            kind for kind, investment in self.invest if investment and not getattr(self, kind)
        ):
            raise ValueError(
                f"invest.{kind} needs a {kind} table, with the largest size to consider"
            )
        if self.hot_water and self.water_heater:
            raise ValueError(
                "has both hot_water and water_heater; keep the one that serves the taps"
            )
        if self.boiler and not self.heat:
            raise ValueError("a boiler needs a heat table, with the demand_kw that it serves")
        if self.heat and self.heat.demand_kw and self.heat.buy_per_kwh is None and not self.boiler:
            raise ValueError("heat demand needs a backup: add heat.buy_per_kwh, or a boiler")
        if (
            self.orc
            and (self.orc.start_c or self.orc.stop_c)
            and not (self.tank and self.tank.range_c)
        ):
            raise ValueError("orc.start_c and orc.stop_c need a tank with empty_c and full_c")
        return self


class ScenarioTables(Parameters):
    timezone: Zone = ZoneInfo("UTC")
    currency: Name = "EUR"
    latitude: float | None = Field(default=None, ge=-90, le=90)
    longitude: float | None = Field(default=None, ge=-180, le=180)
    horizon: HorizonTable
    market: MarketTable = MarketTable()
    controller: ControllerTable = ControllerTable()
    grid: GridTable = GridTable()
    sites: list[SiteTable] = Field(min_length=1, max_length=MOST_SITES)

    @model_validator(mode="after")
    def _placed(self) -> Self:
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("latitude and longitude go together; give both or neither")
        return self
