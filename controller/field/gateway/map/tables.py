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
    """Modbus: the register, counted from 0."""
    table: Table = "holding"
    """Modbus: the kind of register."""
    unit_id: UnitId | None = None
    """Modbus: in place of the server's."""
    word_order: Order | None = None
    """Modbus: in place of the server's."""
    byte_order: Order | None = None
    """Modbus: in place of the server's."""
    scale_address: RegisterAddress | None = None
    """Modbus: an int16 in the same table, with the power of ten to multiply by."""
    node: str | None = None
    """OPC UA: such as `"nsu=urn:dairy;s=Power"`. A status other than good is no data."""
    type: TypeName | None = None
    """Modbus needs it. OPC UA goes by the node's own."""
    bit: int | None = Field(default=None, ge=0, le=63)
    """Read one bit, counted from 0."""
    unit: str | None = None
    """`W`, `kW`, `MW`, `A`; `Wh`, `kWh`, `MWh`; `W/m2`, `kW/m2`; `C`, `K`; `l/h`, `l/min`, `m3/h`;
    `%` of `max_kw`, of `capacity_kwh` or of health. Default: the one in the point's name."""
    scale: Positive = 1.0
    """The value is `raw * scale + offset`, in `unit`."""
    offset: Signed = 0.0
    """Is added after `scale`."""
    negate: bool = False
    """True if the PLC's sign, or flag, is the opposite of sorc's."""
    no_data: list[int | float] = Field(default_factory=list)
    """Raw values that mean absent, such as `[0x8000]`."""
    topic: str | None = None
    """MQTT: one topic, without `+` or `#`."""
    path: str | None = None
    """MQTT: keys and list positions from 0 into JSON, with dots between. A key may itself have
    dots. Default: the message is a bare number."""
    time_path: str | None = None
    """MQTT: where the message has its time, as seconds or milliseconds since 1970, or ISO text,
    which without an offset is the gateway's local time. Default: the time of arrival."""
    volts: Positive | None = None
    """For the unit `A`: a fixed voltage."""
    phases: int = Field(default=1, ge=1, le=3)
    """For the unit `A`: how many phases carry the current."""
    volts_at: "PointTable | None" = None
    """For the unit `A`: the point that holds the voltage."""
    percent_of: "PointTable | None" = None
    """For a power in `%`: the point that holds the whole. Default: `max_kw`."""
    negative_if: "PointTable | None" = None
    """For a power without a sign: the flag that makes it negative."""


class WrittenPointTable(PointTable):
    read_back: bool = True
    """False for a point that can only be written."""
    persistent: bool = False
    """True for a point that is kept in flash. It is written only when it changes."""
    writes_per_day: int = Field(default=24, ge=1, le=86_400)
    """The budget of a persistent point, with six more for going safe. The count starts anew with
    the gateway."""
    release: Signed | None = None
    """What the point gets when the device is released."""


class Codes(Parameters):
    """What a mode point is set to, by the setpoint's sign. By default it is a flag: 1 to obey."""

    positive: int = 1
    """For a setpoint above 0."""
    zero: int = 1
    """For a setpoint of 0."""
    negative: int = 1
    """For a setpoint below 0."""
    release: int = 0
    """For the safe state."""


class ModeTable(WrittenPointTable):
    codes: Codes = Codes()
    """What is written in each case."""


class ConstantTable(WrittenPointTable):
    value: Signed
    """What is written with each command."""


_Targets = Annotated[list[WrittenPointTable], *_SEVERAL]


class WriteTable(Parameters):
    power_kw: _Targets = Field(default_factory=list)
    """The setpoint, with its sign. Each point of a list, of up to 16, gets the same value."""
    positive_kw: _Targets = Field(default_factory=list)
    """The setpoint if it is positive, else 0."""
    negative_kw: _Targets = Field(default_factory=list)
    """The setpoint's size if it is negative, else 0."""
    magnitude_kw: _Targets = Field(default_factory=list)
    """The setpoint without its sign."""
    grid_kw: _Targets = Field(default_factory=list)
    """In place of those, for a battery that holds the meter by itself: what the meter is to show,
    import positive."""
    constants: list[ConstantTable] = Field(default_factory=list, max_length=16)
    """Points with a fixed `value`, which are written with each command."""
    mode: ModeTable | None = None
    """A point that tells the device whether to obey."""


class LinkTable(Parameters):
    timeout: _Timeout = timedelta(seconds=1)
    """For each request."""
    heartbeat: PointTable | None = None
    """A point that the gateway keeps changing."""
    watchdog: Duration = timedelta(seconds=30)
    """How long the PLC waits for the heartbeat. For the point list and the simulated PLC."""
    pulse: PointTable | None = None
    """A point that the PLC keeps changing."""


class ModbusTable(LinkTable):
    address: Address | None = None
    """The server's address."""
    unit_id: UnitId = 1
    """The Modbus unit."""
    word_order: Order = "high_first"
    """Of values that span several registers."""
    byte_order: Order = "high_first"
    """Within a register."""
    read_gap: int = Field(default=0, ge=0, le=123)
    """How many unmapped registers one read may span."""
    read_at_most: int = Field(default=120, ge=4, le=125)
    """The most registers in one read."""
    write_function: Literal[6, 16] | None = None
    """For a device that takes only one of them. Default: 6 for one register, 16 for more."""
    connect_pause: Annotated[Duration, lasting("0", "10s")] = timedelta()
    """For a device that ignores requests just after connecting."""
    framing: Literal["tcp", "rtu"] | None = None
    """`"rtu"` for a serial bridge that passes RTU frames over TCP. Default: `"tcp"`."""
    serial: str | None = None
    """A port such as `"/dev/ttyUSB0"`, in place of `address`."""
    baud: int = Field(default=9600, ge=300, le=4_000_000)
    """Of the serial port."""
    parity: Literal["none", "even", "odd"] = "none"
    """Of the serial port."""
    stop_bits: Literal[1, 2] = 1
    """Of the serial port."""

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
    """Such as `"opc.tcp://host:4840"`."""
    security: Literal["encrypt", "sign", "none"] = "encrypt"
    """How messages are protected."""
    policy: Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"] = (
        "Basic256Sha256"
    )
    """The security policy."""
    certificate: str = "pki/gateway.der"
    """The gateway's, relative to the map. If it and `key` are absent, the first start makes both;
    give this one to the PLC."""
    key: str = "pki/gateway.key"
    """The gateway's private key."""
    server_certificate: str = "pki/plc.der"
    """The only one that the gateway trusts. Export it from the PLC, or first start `sorc-sim plc`,
    which makes it."""
    username: str | None = None
    """Default: anonymous."""
    password_env: str | None = None
    """The environment variable that holds the password. One that would travel readable is not
    sent."""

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
    """For the broker to accept the login, and each subscription."""
    max_age: Annotated[Duration, lasting("100ms", "1h")] = timedelta(seconds=60)
    """A value that is older is absent."""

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
    """Where the Modbus server is."""
    opcua: OpcUaTable | None = None
    """Where the OPC UA server is."""
    mqtt: MqttTable | None = None
    """Where the MQTT broker is. MQTT is for readings only."""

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
    """A device that is only read."""

    read: dict[str, Annotated[list[PointTable], *_SEVERAL]]
    """A point for each field of its reading. A list of up to 16 points is added up."""


class DrivenTable(SensorTable):
    """A device that can take setpoints."""

    name: UnitName = ""
    """As in the scenario."""
    write: WriteTable | None = None
    """Where its setpoint goes. Without it the device is only read, and the others work around
    it."""
    max_kw: NonNegative = 0.0
    """Its rating; for a battery, of discharge."""
    min_kw: NonNegative = 0.0
    """Its minimum load."""
    charge_kw: NonNegative = 0.0
    """The most that it takes: for a battery, store, water heater, heat pump or load."""
    capacity_kwh: Positive | None = None
    """What 100% of a level is."""
    ramp_kw_per_s: Positive | None = None
    """How fast the gateway moves its setpoint. Default: at once."""
    safe_kw: Signed | None = None
    """Its power without a lease. Default: 0; `max_kw` for PV; `-charge_kw` for a load or heat
    pump."""
    reverts_after: Duration | None = None
    """The device's own revert timer. The setpoint is rewritten at a third of it."""


@with_tables({kind.kind: DrivenTable if kind.is_controlled else SensorTable for kind in DEVICES})
class MapTables(Linked):
    site: Name
    """The site's name in the scenario."""
    listen: Address = "127.0.0.1:50101"
    """Where the gateway serves: the site's `endpoint` in the scenario."""
    poll_every: Duration = timedelta(milliseconds=500)
    """How often the plant is read."""
    longest_lease: Duration = timedelta(minutes=5)
    """A longer lease is cut to this."""
    start_grace: Duration = timedelta(seconds=15)
    """How long a starting gateway leaves devices as they are, for a controller to take over."""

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
