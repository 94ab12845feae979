"""Reads a map file, and refuses one that cannot be right."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from controller.devices.device import Device
from controller.devices.kinds import DEVICES
from controller.devices.meters import METER
from controller.devices.setpoints import Rating
from controller.field.gateway.map.plant_map import Drive, MappedDevice, PlantMap, Plc
from controller.field.gateway.map.point_reader import PointReader
from controller.field.gateway.map.points import Place, Point, Register
from controller.field.gateway.map.tables import (
    Codes,
    DrivenTable,
    Linked,
    MapTables,
    ModbusTable,
    MqttTable,
    SensorTable,
    WriteTable,
)
from controller.inputs.config import read_tables
from controller.runtime.errors import InputError, suggestion


def load_map(path: Path) -> PlantMap:
    """Raises `InputError`, naming the file, the point and the cure."""
    tables = read_tables(path, MapTables)
    try:
        plant_map = PlantMap(path, tables, _plcs(tables))
        _check_grid_targets(plant_map)
        for plcs in plant_map.connections:
            _check_overlaps(plcs)
            _check_modbus(plcs)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    return plant_map


def _plcs(tables: MapTables) -> list[Plc]:
    plcs: dict[str, Plc] = {}
    for device, table in tables.devices:
        owner, prefix = (table, f"{device.place}.") if table.links else (tables, "")
        if prefix not in plcs:
            plcs[prefix] = _plc(owner, prefix, device, tables)
        plcs[prefix].devices.append(_device(device, table, plcs[prefix]))
    if not plcs:
        raise ValueError(
            f"maps no device; add one of [{'], ['.join(kind.kind for kind in DEVICES)}]"
        )
    return list(plcs.values())


def _plc(owner: Linked, prefix: str, device: Device, tables: MapTables) -> Plc:
    if not owner.links:
        raise ValueError(f"{device.place}: has no PLC; add a [modbus], [opcua] or [mqtt] table")
    ((protocol, link),) = owner.links.items()
    if isinstance(link, MqttTable):
        return Plc(link)
    key, reader = prefix + protocol, PointReader(link)
    if link.watchdog < 4 * tables.poll_every:
        raise ValueError(f"{key}.watchdog: must be at least four times poll_every")
    return Plc(
        link,
        reader.point(f"{key}.heartbeat", link.heartbeat, written=True) if link.heartbeat else None,
        reader.point(f"{key}.pulse", link.pulse) if link.pulse else None,
    )


def _device(device: Device, table: SensorTable, plc: Plc) -> MappedDevice:
    driven = table if isinstance(table, DrivenTable) else None
    reader = PointReader(plc.link, driven)
    known = device.fields
    for name in table.read.keys() - known:
        raise ValueError(f"{device.place}.read.{name}: unknown key; {suggestion(name, known)}")
    for name in device.needed - table.read.keys():
        raise ValueError(f"{device.place}.read.{name}: is missing; control needs it")
    read = {
        name: reader.points(f"{device.place}.read.{name}", each)
        for name, each in table.read.items()
    }
    if driven is None or driven.write is None:
        return MappedDevice(device, read)
    if isinstance(plc.link, MqttTable):
        raise ValueError(f"{device.place}.write: MQTT is for readings only; leave this table out")
    drive = _drive(device, driven, driven.write, reader)
    is_guarded = drive.reverts_after or plc.hears_heartbeat(drive)
    rating = replace(
        drive.rating, keeps_setpoint=not is_guarded, grid_target="grid_kw" in drive.powers
    )
    return MappedDevice(device, read, replace(drive, rating=rating))


def _rating(device: Device, table: DrivenTable) -> Rating:
    takes, may_take = device.directions in ("takes", "both"), device.directions == "gives, may take"
    if not may_take and takes != ("charge_kw" in table.model_fields_set):
        raise ValueError(
            f"{device.place}.charge_kw: only a device that takes power has it, and must"
        )
    if (device.directions == "takes") != (table.max_kw == 0):
        raise ValueError(
            f"{device.place}.max_kw: must be above 0, but one that only takes power has none"
        )
    if table.min_kw > table.max_kw or (table.min_kw and not device.has_min_load):
        raise ValueError(f"{device.place}.min_kw: must be at most max_kw, and 0 for a battery")
    free_kw = table.max_kw if device.takes_a_limit else 0.0
    free_kw -= table.charge_kw * device.runs_unless_told
    safe_kw = free_kw if table.safe_kw is None else table.safe_kw
    if not -table.charge_kw <= safe_kw <= table.max_kw or 0 < safe_kw < table.min_kw:
        raise ValueError(f"{device.place}.safe_kw: must be a power that the device is rated for")
    return Rating(0.0 - table.charge_kw, table.max_kw, table.min_kw, table.ramp_kw_per_s, safe_kw)


def _drive(device: Device, table: DrivenTable, write: WriteTable, reader: PointReader) -> Drive:
    key = f"{device.place}.write"
    if write.mode and write.mode.release is not None:
        raise ValueError(f"{key}.mode.release: belongs in its codes, as codes.release")
    drive = Drive(
        _rating(device, table),
        powers={
            name: reader.points(f"{key}.{name}", points, written=True)
            for name, points in write
            if points and name.endswith("_kw")
        },
        constants={
            reader.point(f"{key}.constants[{index}]", each, written=True): each.value
            for index, each in enumerate(write.constants)
        },
        mode=reader.point(f"{key}.mode", write.mode, written=True) if write.mode else None,
        codes=write.mode.codes if write.mode else Codes(),
        reverts_after=table.reverts_after,
    )
    if drive.reverts_after and all(point.writes_per_day for point in drive.points):
        raise ValueError(f"{device.place}.reverts_after: needs a point that is not persistent")
    for power_kw in (drive.rating.lowest_kw, drive.rating.highest_kw, drive.rating.safe_kw):
        _check_writable(key, drive, power_kw)
    return drive


def _check_writable(key: str, drive: Drive, power_kw: float) -> None:
    values = drive.values(power_kw, released=False)
    if drive.power_kw(values) != power_kw:
        raise ValueError(
            f"{key}: cannot express {power_kw:g} kW; map power_kw, or positive_kw and "
            "negative_kw, or magnitude_kw with a mode that has a code for each sign"
        )
    for released in (False, True):
        for point, value in drive.values(power_kw, released=released).items():
            try:
                if isinstance(point.place, Register) and not point.scaled_by:
                    point.encode(value, point.place.type, {}, released=released)
            except ValueError as error:
                raise ValueError(f"{point.key}: {error}; check its type and scale") from None


def _check_grid_targets(plant_map: PlantMap) -> None:
    drives = ((device, drive) for plc in plant_map.plcs for device, drive in plc.drives.items())
    for count, (device, drive) in enumerate(each for each in drives if each[1].rating.grid_target):
        key, rating = f"{device.place}.write.grid_kw", drive.rating
        if count or device.directions != "both" or device.buses != METER.buses:
            raise ValueError(f"{key}: only a battery can hold the meter, and only one")
        if len(drive.powers) > 1 or rating.safe_kw or rating.ramp_kw_per_s:
            raise ValueError(f"{key}: goes with no other power, no safe_kw and no ramp_kw_per_s")
        if not any(each == METER for each, _ in plant_map.tables.devices):
            raise ValueError(f"{key}: needs [meter.read], for the meter that the battery holds")


def _check_modbus(plcs: Sequence[Plc]) -> None:
    lines = set()
    for plc in plcs:
        if not isinstance(link := plc.link, ModbusTable):
            return
        lines.add((link.is_rtu, link.baud, link.parity, link.stop_bits))
        if len(lines) > 1:
            raise ValueError(
                f"the tables for {link.where} differ in framing, baud, parity or stop_bits"
            )
        for point in plc.written_points:
            if link.write_function == 6 and point.place.type.words > 1:
                raise ValueError(
                    f"{point.key}: write_function 6 writes one register, so half of this "
                    "number would be old for a moment"
                )
        for point in plc.points:
            if link.serial and not 1 <= getattr(point.place, "unit_id", 1) <= 247:
                raise ValueError(f"{point.key}: on a serial line, unit_id is from 1 to 247")


def _check_overlaps(plcs: Sequence[Plc]) -> None:
    """Points that are only read may share a place, as the bits of a status word do."""
    written = [point for plc in plcs for point in plc.written_points]
    owners = dict[object, tuple[Point, Place]]()
    for point in (*written, *(point for plc in plcs for point in plc.read_points)):
        for place in point.places:
            for cell in _cells(place):
                other, its_place = owners.setdefault(cell, (point, place))
                twice = other is not point and point in written and place is point.place
                if twice or (its_place != place and isinstance(place, Register)):
                    raise ValueError(
                        f"{point.key}: overlaps {other.key} at {place}; check the addresses, and "
                        "how many registers each type takes"
                    )


def _cells(place: Place) -> list[object]:
    if isinstance(place, Register):
        return [(place.unit_id, place.table, each) for each in range(place.address, place.end)]
    return [str(place)]
