"""What a person needs to get a map right: the list of its points, and what they read now."""

from typing import Any

from controller.field.gateway.links.link import LinkError
from controller.field.gateway.map.plant_map import PlantMap, Plc
from controller.field.gateway.map.points import Point, Register, Samples
from controller.field.gateway.session import Session
from controller.runtime.errors import ServiceError


def point_list(plant_map: PlantMap) -> list[dict[str, Any]]:
    return [_listed(point, plc) for plc in plant_map.plcs for point in _points(plc)]


async def read_points(plant_map: PlantMap) -> list[dict[str, Any]]:
    """Reads each point once. Nothing is written."""
    found = []
    for plc in plant_map.plcs:
        session = Session(plc, plant_map.path)
        try:
            async with session.turn(connecting=True) as link:
                samples = await link.read(session.places)
        except LinkError as error:
            raise ServiceError(f"the PLC at {plc.link.address} is out of reach: {error}") from None
        finally:
            await session.close()
        found += [_listed(p, plc) | _read(p, samples) for p in _points(plc) if p.place in samples]
    return found


def _points(plc: Plc) -> list[Point]:
    return [*plc.read_points, *plc.written_points]


def _listed(point: Point, plc: Plc) -> dict[str, Any]:
    return {
        "point": point.key,
        "plc": plc.link.address,
        "place": str(point.place),
        "type": point.place.type.name,
        "written_by": "gateway" if point in plc.written_points else "PLC",
        "meaning": _meaning(point, plc),
    }


def _meaning(point: Point, plc: Plc) -> str:
    if point is plc.heartbeat:
        return (
            f"keeps changing; go safe when it has not for {plc.link.watchdog.total_seconds():g} s"
        )
    if point is plc.pulse:
        return "keep it changing while the program runs"
    for drive in plc.drives.values():
        if point is drive.mode:
            return ", ".join(f"{name} {code}" for name, code in drive.codes)
        if point in drive.constants:
            return f"always {drive.constants[point]:g}"
    formula = "raw" if point.bit is None else f"bit {point.bit}"
    formula += f" x 10^({point.exponent_at})" if point.exponent_at else ""
    formula += f" x {point.factor:g}" if point.factor != 1 else ""
    formula += f" {point.offset:+g}" if point.offset else ""
    return formula + "".join(f"; {marker} is no data" for marker in point.no_data)


def _read(point: Point, samples: Samples) -> dict[str, Any]:
    sample, value = samples[point.place], point.decode(samples)
    words = []
    if isinstance(point.place, Register) and sample.raw is not None:
        words = point.place.pack(sample.raw)
    problem = next((samples[place].problem for place in point.places if samples[place].problem), "")
    return {
        "type": sample.type.name,
        "words": " ".join(f"0x{word:04X}" for word in words),
        "raw": None if sample.raw is None else f"{sample.raw:.10g}",
        "value": value,
        "problem": problem or ("no data" if value is None else ""),
    }
