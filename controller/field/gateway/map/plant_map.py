"""A map as the gateway and the simulated PLC see it."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from functools import cached_property
from pathlib import Path

from controller.devices.device import Device
from controller.devices.setpoints import Rating
from controller.field.gateway.map.points import Place, Point, Register
from controller.field.gateway.map.tables import AnyLink, Codes, MapTables


@dataclass(frozen=True)
class Drive:
    """The points that command a device. Each command sets all, so no earlier one lingers."""

    rating: Rating
    powers: Mapping[str, Sequence[Point]]
    """By their key under `write`. Under `grid_kw`, a setpoint is what the meter is to show."""
    constants: Mapping[Point, float]
    mode: Point | None
    codes: Codes
    reverts_after: timedelta | None

    @property
    def points(self) -> list[Point]:
        return list(self.values(0.0, released=False))

    @property
    def magnitudes(self) -> Sequence[Point]:
        """The powers that take their sign from the mode."""
        has_sign = self.mode and self.codes.positive != self.codes.negative
        return self.powers.get("magnitude_kw", ()) if has_sign else ()

    def values(self, power_kw: float, *, released: bool) -> dict[Point, float]:
        """In the order of writing.

        The mode follows the powers that it selects. A constant with a release value takes the
        device off its own control, so it goes on last, and off first.
        """
        parts_kw = {
            "positive_kw": max(power_kw, 0.0),
            "negative_kw": max(-power_kw, 0.0),
            "magnitude_kw": abs(power_kw),
        }
        values = {point: v for point, v in self.constants.items() if point.release is None}
        for key, points in self.powers.items():
            values |= dict.fromkeys(points, parts_kw.get(key, power_kw))
        if self.mode:
            codes = self.codes
            by_sign = (codes.zero, codes.positive, codes.negative)[(power_kw > 0) - (power_kw < 0)]
            values[self.mode] = codes.release if released else by_sign
        return self._switches | values if released else values | self._switches

    def power_kw(self, values: Mapping[Point, float]) -> float:
        """What a PLC is to make of its points: the inverse of `values`."""
        parts_kw = {key: values[points[0]] for key, points in self.powers.items()}
        mode, codes = values[self.mode] if self.mode else None, self.codes
        if mode == codes.release and codes.release not in (codes.positive, codes.zero):
            return self.rating.safe_kw
        if any(values[point] != value for point, value in self._switches.items()):
            return self.rating.safe_kw
        if mode == codes.zero != codes.positive:
            return 0.0
        for key in parts_kw.keys() & {"power_kw", "grid_kw"}:
            return parts_kw[key]
        if "magnitude_kw" in parts_kw:
            return parts_kw["magnitude_kw"] * (
                -1 if mode == codes.negative != codes.positive else 1
            )
        return parts_kw.get("positive_kw", 0.0) - parts_kw.get("negative_kw", 0.0)

    @property
    def _switches(self) -> dict[Point, float]:
        return {point: v for point, v in self.constants.items() if point.release is not None}


@dataclass(frozen=True)
class MappedDevice:
    device: Device
    read: Mapping[str, Sequence[Point]]
    """By the field of its reading, which is their sum."""
    drive: Drive | None = None

    @property
    def read_points(self) -> list[Point]:
        return [point for points in self.read.values() for point in points]


@dataclass(frozen=True, eq=False)
class Plc:
    """One link table of the map, and the devices behind it."""

    link: AnyLink
    heartbeat: Point | None = None
    pulse: Point | None = None
    devices: list[MappedDevice] = field(default_factory=list)

    @property
    def drives(self) -> dict[Device, Drive]:
        return {mapped.device: mapped.drive for mapped in self.devices if mapped.drive}

    @property
    def read_points(self) -> list[Point]:
        points = [point for mapped in self.devices for point in mapped.read_points]
        return [*points, self.pulse] if self.pulse else points

    @property
    def written_points(self) -> list[Point]:
        points = [point for drive in self.drives.values() for point in drive.points]
        return [*points, self.heartbeat] if self.heartbeat else points

    @property
    def points(self) -> list[Point]:
        return [*self.read_points, *self.written_points]

    @cached_property
    def polled(self) -> set[Place]:
        """All that can be read."""
        readable = (*self.read_points, *(each for each in self.written_points if each.read_back))
        scales = (place for point in self.points for place in point.scaled_by)
        return {*(point.place for point in readable), *scales}

    def hears_heartbeat(self, drive: Drive) -> bool:
        """Another Modbus unit may be another machine, behind a bridge."""
        places = (point.place for point in (self.heartbeat, *drive.points) if point)
        units = {place.unit_id for place in places if isinstance(place, Register)}
        return self.heartbeat is not None and len(units) <= 1


@dataclass(frozen=True)
class PlantMap:
    path: Path
    tables: MapTables
    plcs: Sequence[Plc]

    @property
    def connections(self) -> list[list[Plc]]:
        """Those that share one: many devices allow only a single client."""
        sharing: dict[Hashable, list[Plc]] = {}
        for plc in self.plcs:
            sharing.setdefault(plc.link.connection, []).append(plc)
        return list(sharing.values())
