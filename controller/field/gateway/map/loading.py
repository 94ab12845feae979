"""Reads a map file, and refuses one that cannot be right."""

from pathlib import Path

from controller.devices.device import Device
from controller.devices.kinds import DEVICES
from controller.devices.setpoints import Rating
from controller.field.gateway.map.plant_map import Drive, MappedDevice, PlantMap, Plc
from controller.field.gateway.map.point_reader import PointReader
from controller.field.gateway.map.points import Place, Point, Register
from controller.field.gateway.map.tables import Codes, DrivenTable, Linked, MapTables, SensorTable
from controller.inputs.config import read_tables
from controller.runtime.errors import InputError, suggestion


def load_map(path: Path) -> PlantMap:
    """Raises `InputError`, naming the file, the point and the cure."""
    tables = read_tables(path, MapTables)
    try:
        plcs = _plcs(tables)
        for plc in plcs:
            _check_overlaps(plc)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    return PlantMap(path, tables, plcs)


def _plcs(tables: MapTables) -> list[Plc]:
    plcs: dict[str, Plc] = {}
    for device, table in tables.devices:
        owner, prefix = (table, f"{device.place}.") if table.modbus or table.opcua else (tables, "")
        if prefix not in plcs:
            plcs[prefix] = _plc(owner, prefix, device, tables)
        plcs[prefix].devices.append(_device(device, table, plcs[prefix]))
    if not plcs:
        raise ValueError(
            f"maps no device; add one of [{'], ['.join(kind.kind for kind in DEVICES)}]"
        )
    return list(plcs.values())


def _plc(owner: Linked, prefix: str, device: Device, tables: MapTables) -> Plc:
    link = owner.modbus or owner.opcua
    if link is None:
        raise ValueError(f"{device.place}: has no PLC; add a [modbus] or an [opcua] table")
    key = prefix + ("modbus" if owner.modbus else "opcua")
    reader = PointReader(link)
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
        name: reader.point(f"{device.place}.read.{name}", each) for name, each in table.read.items()
    }
    if driven is None:
        return MappedDevice(device, read)
    return MappedDevice(device, read, _drive(device, driven, reader), driven.capacity_kwh)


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
    safe_kw = free_kw if table.safe_kw is None else table.safe_kw
    if not -table.charge_kw <= safe_kw <= table.max_kw or 0 < safe_kw < table.min_kw:
        raise ValueError(f"{device.place}.safe_kw: must be a power that the device is rated for")
    return Rating(0.0 - table.charge_kw, table.max_kw, table.min_kw, table.ramp_kw_per_s, safe_kw)


def _drive(device: Device, table: DrivenTable, reader: PointReader) -> Drive:
    write, key = table.write, f"{device.place}.write"
    drive = Drive(
        _rating(device, table),
        powers={
            name: reader.point(f"{key}.{name}", point, written=True)
            for name, point in write
            if point and name.endswith("_kw")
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
    for point, value in [*values.items(), *drive.values(power_kw, released=True).items()]:
        if isinstance(point.place, Register) and not point.exponent_at:
            try:
                point.encode(value, point.place.type, {})
            except ValueError as error:
                raise ValueError(f"{point.key}: {error}; check its type and scale") from None


def _check_overlaps(plc: Plc) -> None:
    """Points that are only read may share a place, as the bits of a status word do."""
    written, owners = plc.written_points, dict[object, tuple[Point, Place]]()
    for point in (*written, *plc.read_points):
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
    return [place.id]
