"""The tables and keys of the map file."""

from datetime import timedelta
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from controller.devices.device import Device
from controller.devices.kinds import DEVICES, check_names
from controller.devices.table import UnitName
from controller.field.gateway.map.numbers import Order, TypeName
from controller.inputs.config import with_tables
from controller.runtime.addresses import check_address
from controller.runtime.values import Address, Name
from solver.parameters import Duration, NonNegative, Parameters, Positive, Signed

RegisterAddress = Annotated[int, Field(ge=0, le=65535)]
UnitId = Annotated[int, Field(ge=0, le=255)]
Table = Literal["holding", "input", "coil", "discrete"]


class PointTable(Parameters):
    address: RegisterAddress | None = None
    table: Table = "holding"
    unit_id: UnitId | None = None
    word_order: Order | None = None
    byte_order: Order | None = None
    scale_address: RegisterAddress | None = None
    node: str | None = None
    type: TypeName | None = None
    bit: int | None = Field(default=None, ge=0, le=63)
    unit: str | None = None
    scale: Positive = 1.0
    offset: Signed = 0.0
    negate: bool = False
    no_data: list[int | float] = Field(default_factory=list)


class WrittenPointTable(PointTable):
    read_back: bool = True
    persistent: bool = False
    writes_per_day: int = Field(default=24, ge=1, le=86_400)


class Codes(Parameters):
    """What a mode point is set to, by the setpoint's sign. By default it is a flag: 1 to obey."""

    positive: int = 1
    zero: int = 1
    negative: int = 1
    release: int = 0


class ModeTable(WrittenPointTable):
    codes: Codes = Codes()


class ConstantTable(WrittenPointTable):
    value: Signed


class WriteTable(Parameters):
    power_kw: WrittenPointTable | None = None
    positive_kw: WrittenPointTable | None = None
    negative_kw: WrittenPointTable | None = None
    magnitude_kw: WrittenPointTable | None = None
    constants: list[ConstantTable] = Field(default_factory=list, max_length=16)
    mode: ModeTable | None = None


class LinkTable(Parameters):
    timeout: Duration = timedelta(seconds=1)
    heartbeat: PointTable | None = None
    watchdog: Duration = timedelta(seconds=30)
    pulse: PointTable | None = None

    @model_validator(mode="after")
    def _timely(self) -> Self:
        if not timedelta(milliseconds=50) <= self.timeout <= timedelta(seconds=10):
            raise ValueError('timeout must be from "50ms" to "10s"')
        return self


class ModbusTable(LinkTable):
    address: Address
    unit_id: UnitId = 1
    word_order: Order = "high_first"
    byte_order: Order = "high_first"
    read_gap: int = Field(default=0, ge=0, le=100)
    read_at_most: int = Field(default=120, ge=4, le=125)


class OpcUaTable(LinkTable):
    url: str
    security: Literal["encrypt", "sign", "none"] = "encrypt"
    policy: Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"] = (
        "Basic256Sha256"
    )
    certificate: str = "pki/gateway.der"
    key: str = "pki/gateway.key"
    server_certificate: str = "pki/plc.der"
    username: str | None = None
    password_env: str | None = None

    @field_validator("url")
    @classmethod
    def _names_a_server(cls, url: str) -> str:
        if not url.startswith("opc.tcp://"):
            raise ValueError('must look like "opc.tcp://127.0.0.1:4840"')
        check_address(urlsplit(url).netloc)
        return url

    @model_validator(mode="after")
    def _keeps_the_password_secret(self) -> Self:
        if (self.username is None) != (self.password_env is None):
            raise ValueError("username and password_env go together; give both or neither")
        if self.username and self.security == "none":
            raise ValueError('a password needs security = "sign" or "encrypt"')
        return self

    @property
    def address(self) -> str:
        return urlsplit(self.url).netloc


class Linked(Parameters):
    """A table that may say how its PLC is reached."""

    modbus: ModbusTable | None = None
    opcua: OpcUaTable | None = None

    @model_validator(mode="after")
    def _one_protocol(self) -> Self:
        if self.modbus and self.opcua:
            raise ValueError("has both modbus and opcua; keep one")
        return self


class SensorTable(Linked):
    read: dict[str, PointTable]


class DrivenTable(SensorTable):
    name: UnitName = ""
    write: WriteTable
    max_kw: NonNegative = 0.0
    min_kw: NonNegative = 0.0
    charge_kw: NonNegative = 0.0
    capacity_kwh: Positive | None = None
    ramp_kw_per_s: Positive | None = None
    safe_kw: Signed | None = None
    reverts_after: Duration | None = None


@with_tables({kind.kind: DrivenTable if kind.is_controlled else SensorTable for kind in DEVICES})
class MapTables(Linked):
    site: Name
    listen: Address = "127.0.0.1:50101"
    poll_every: Duration = timedelta(milliseconds=500)
    longest_lease: Duration = timedelta(minutes=5)
    start_grace: Duration = timedelta(seconds=15)

    @property
    def devices(self) -> list[tuple[Device, SensorTable]]:
        tables = ((kind, table) for kind in DEVICES for table in getattr(self, kind.kind))
        return [(kind(getattr(table, "name", "")), table) for kind, table in tables]

    @model_validator(mode="after")
    def _named(self) -> Self:
        devices = [device for device, _ in self.devices]
        for device in (each for each in devices if each.unit and not each.asset.several):
            raise ValueError(f"{device.kind}.name: a site has only one, so it takes none")
        check_names((device.kind, device.unit) for device in devices)
        return self

    @model_validator(mode="after")
    def _timely(self) -> Self:
        if not timedelta(milliseconds=50) <= self.poll_every <= timedelta(minutes=1):
            raise ValueError('poll_every must be from "50ms" to "1min"')
        if self.longest_lease < 2 * self.poll_every:
            raise ValueError("longest_lease must be at least twice poll_every")
        if self.start_grace > self.longest_lease:
            raise ValueError("start_grace must be at most longest_lease")
        return self
