"""The tables and keys of the map file."""

from collections.abc import Hashable
from datetime import timedelta
from os.path import realpath
from typing import Annotated, Literal, Self, TypeAlias
from urllib.parse import urlsplit

from pydantic import BeforeValidator, Field, field_validator, model_validator

from controller.devices.device import Device
from controller.devices.kinds import DEVICES, check_names
from controller.devices.table import UnitName
from controller.field.gateway.map.numbers import Order, TypeName
from controller.inputs.config import listed, with_tables
from controller.runtime.addresses import check_address
from controller.runtime.mqtt import BrokerTable
from controller.runtime.values import Address, Name, lasting
from solver.parameters import Duration, NonNegative, Parameters, Positive, Signed

RegisterAddress = Annotated[int, Field(ge=0, le=65535)]
UnitId = Annotated[int, Field(ge=0, le=255)]
Table = Literal["holding", "input", "coil", "discrete"]
_SEVERAL = Field(min_length=1, max_length=16), BeforeValidator(listed)
_Timeout = Annotated[Duration, lasting("50ms", "10s")]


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
    topic: str | None = None
    path: str | None = None
    time_path: str | None = None
    volts: Positive | None = None
    phases: int = Field(default=1, ge=1, le=3)
    volts_at: "PointTable | None" = None
    percent_of: "PointTable | None" = None
    negative_if: "PointTable | None" = None


class WrittenPointTable(PointTable):
    read_back: bool = True
    persistent: bool = False
    writes_per_day: int = Field(default=24, ge=1, le=86_400)
    release: Signed | None = None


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


_Targets = Annotated[list[WrittenPointTable], *_SEVERAL]


class WriteTable(Parameters):
    power_kw: _Targets = Field(default_factory=list)
    positive_kw: _Targets = Field(default_factory=list)
    negative_kw: _Targets = Field(default_factory=list)
    magnitude_kw: _Targets = Field(default_factory=list)
    grid_kw: _Targets = Field(default_factory=list)
    constants: list[ConstantTable] = Field(default_factory=list, max_length=16)
    mode: ModeTable | None = None


class LinkTable(Parameters):
    timeout: _Timeout = timedelta(seconds=1)
    heartbeat: PointTable | None = None
    watchdog: Duration = timedelta(seconds=30)
    pulse: PointTable | None = None


class ModbusTable(LinkTable):
    address: Address | None = None
    unit_id: UnitId = 1
    word_order: Order = "high_first"
    byte_order: Order = "high_first"
    read_gap: int = Field(default=0, ge=0, le=123)
    read_at_most: int = Field(default=120, ge=4, le=125)
    write_function: Literal[6, 16] | None = None
    connect_pause: Annotated[Duration, lasting("0", "10s")] = timedelta()
    framing: Literal["tcp", "rtu"] | None = None
    serial: str | None = None
    baud: int = Field(default=9600, ge=300, le=4_000_000)
    parity: Literal["none", "even", "odd"] = "none"
    stop_bits: Literal[1, 2] = 1

    @model_validator(mode="after")
    def _reachable(self) -> Self:
        if (self.address is None) == (self.serial is None):
            raise ValueError("needs either address or serial")
        if self.serial is None:
            for key in self.model_fields_set & {"baud", "parity", "stop_bits"}:
                raise ValueError(f"{key} is for a serial port; set it in the bridge instead")
        elif not self.serial.startswith("/") or not self.serial.isprintable():
            raise ValueError('serial must be the path of a port, such as "/dev/ttyUSB0"')
        elif self.framing == "tcp":
            raise ValueError('on a serial port, framing is always "rtu"')
        return self

    @property
    def where(self) -> str:
        return self.address or self.serial or ""

    @property
    def connection(self) -> Hashable:
        """Tables that agree in this share one."""
        return realpath(self.serial) if self.serial else self.address

    @property
    def is_rtu(self) -> bool:
        return self.framing == "rtu" or self.serial is not None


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
    def where(self) -> str:
        return urlsplit(self.url).netloc

    @property
    def connection(self) -> Hashable:
        return self.url, self.security, self.policy, self.certificate, self.username


class MqttTable(BrokerTable):
    timeout: _Timeout = timedelta(seconds=5)
    max_age: Annotated[Duration, lasting("100ms", "1h")] = timedelta(seconds=60)

    @property
    def where(self) -> str:
        return self.address

    @property
    def connection(self) -> Hashable:
        return self


AnyLink: TypeAlias = ModbusTable | OpcUaTable | MqttTable


class Linked(Parameters):
    """A table that may say how its PLC is reached."""

    modbus: ModbusTable | None = None
    opcua: OpcUaTable | None = None
    mqtt: MqttTable | None = None

    @property
    def links(self) -> dict[str, AnyLink]:
        """By its key. There is at most one."""
        return {key: link for key in Linked.model_fields if (link := getattr(self, key))}

    @model_validator(mode="after")
    def _one_protocol(self) -> Self:
        if len(self.links) > 1:
            raise ValueError(f"has both {' and '.join(list(self.links)[:2])}; keep one")
        return self


class SensorTable(Linked):
    read: dict[str, Annotated[list[PointTable], *_SEVERAL]]


class DrivenTable(SensorTable):
    name: UnitName = ""
    write: WriteTable | None = None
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
