"""A map as the gateway and the simulated PLC see it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path

from controller.devices.device import Device
from controller.devices.setpoints import Rating
from controller.field.gateway.map.points import Point
from controller.field.gateway.map.tables import Codes, MapTables, ModbusTable, OpcUaTable


@dataclass(frozen=True)
class Drive:
    """The points that command a device. Each command sets all, so no earlier one lingers."""

    rating: Rating
    powers: Mapping[str, Point]
    """By their key under `write`."""
    constants: Mapping[Point, float]
    mode: Point | None
    codes: Codes
    reverts_after: timedelta | None

    @property
    def points(self) -> list[Point]:
        """In the order of writing: the mode last, when the powers that it selects are there."""
        return [*self.constants, *self.powers.values(), *([self.mode] if self.mode else [])]

    def values(self, power_kw: float, *, released: bool) -> dict[Point, float]:
        parts_kw = {
            "power_kw": power_kw,
            "positive_kw": max(power_kw, 0.0),
            "negative_kw": max(-power_kw, 0.0),
            "magnitude_kw": abs(power_kw),
        }
        values = {**self.constants, **{point: parts_kw[key] for key, point in self.powers.items()}}
        if self.mode:
            codes = self.codes
            by_sign = (codes.zero, codes.positive, codes.negative)[(power_kw > 0) - (power_kw < 0)]
            values[self.mode] = codes.release if released else by_sign
        return values

    def power_kw(self, values: Mapping[Point, float]) -> float:
        """What a PLC is to make of its points: the inverse of `values`."""
        parts_kw = {key: values[point] for key, point in self.powers.items()}
        mode, codes = values[self.mode] if self.mode else None, self.codes
        if mode == codes.release and codes.release not in (codes.positive, codes.zero):
            return self.rating.safe_kw
        if mode == codes.zero != codes.positive:
            return 0.0
        if "power_kw" in parts_kw:
            return parts_kw["power_kw"]
        if "magnitude_kw" in parts_kw:
            return parts_kw["magnitude_kw"] * (
                -1 if mode == codes.negative != codes.positive else 1
            )
        return parts_kw.get("positive_kw", 0.0) - parts_kw.get("negative_kw", 0.0)


@dataclass(frozen=True)
class MappedDevice:
    device: Device
    read: Mapping[str, Point]
    """By the field of its reading."""
    drive: Drive | None = None
    capacity_kwh: float | None = None


@dataclass(frozen=True, eq=False)
class Plc:
    """One server, and the devices behind it."""

    link: ModbusTable | OpcUaTable
    heartbeat: Point | None
    pulse: Point | None
    devices: list[MappedDevice] = field(default_factory=list)

    @property
    def drives(self) -> dict[Device, Drive]:
        return {mapped.device: mapped.drive for mapped in self.devices if mapped.drive}

    @property
    def read_points(self) -> list[Point]:
        points = [point for mapped in self.devices for point in mapped.read.values()]
        return [*points, self.pulse] if self.pulse else points

    @property
    def written_points(self) -> list[Point]:
        points = [point for drive in self.drives.values() for point in drive.points]
        return [*points, self.heartbeat] if self.heartbeat else points


@dataclass(frozen=True)
class PlantMap:
    path: Path
    tables: MapTables
    plcs: Sequence[Plc]
