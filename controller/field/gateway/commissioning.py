"""What a person needs to get a map right: the list of its points, and what they read now."""

import asyncio
from datetime import timedelta
from time import monotonic
from typing import Any

from controller.field.gateway.links.link import LinkError
from controller.field.gateway.map.plant_map import PlantMap, Plc
from controller.field.gateway.map.points import Point, Register, Samples
from controller.field.gateway.map.tables import LinkTable, MqttTable
from controller.field.gateway.session import sessions
from controller.runtime.errors import ServiceError


def point_list(plant_map: PlantMap) -> list[dict[str, Any]]:
    return [_listed(point, plc) for plc in plant_map.plcs for point in plc.points]


async def read_points(plant_map: PlantMap, patience: timedelta) -> list[dict[str, Any]]:
    """Reads each point once, or waits for its message. Nothing is written."""
    found = []
    for plc, session in sessions(plant_map).items():
        try:
            async with session.turn(connecting=True) as link:
                samples, until_s = (
                    await link.read(plc.polled),
                    monotonic() + patience.total_seconds(),
                )
                while isinstance(plc.link, MqttTable) and monotonic() < until_s:
                    if all(sample.time for sample in samples.values()):
                        break
                    await asyncio.sleep(0.1)
                    samples = await link.read(plc.polled)
        except LinkError as error:
            raise ServiceError(f"the PLC at {plc.link.where} is out of reach: {error}") from None
        finally:
            await session.close()
        found += [_listed(p, plc) | _read(p, samples) for p in plc.points if p.place in samples]
    return found


def _listed(point: Point, plc: Plc) -> dict[str, Any]:
    return {
        "point": point.key,
        "plc": plc.link.where,
        "place": str(point.place),
        "type": point.place.type.name,
        "written_by": "gateway" if point in plc.written_points else "PLC",
        "meaning": _meaning(point, plc),
    }


def _meaning(point: Point, plc: Plc) -> str:
    if point is plc.heartbeat and isinstance(plc.link, LinkTable):
        return (
            f"keeps changing; go safe when it has not for {plc.link.watchdog.total_seconds():g} s"
        )
    if point is plc.pulse:
        return "keep it changing while the program runs"
    released = "" if point.release is None else f"; {point.release:g} when released"
    for drive in plc.drives.values():
        if point is drive.mode:
            return ", ".join(f"{name} {code}" for name, code in drive.codes)
        if point in drive.constants:
            return f"{'' if released else 'always '}{drive.constants[point]:g}{released}"
    formula = "raw" if point.bit is None else f"bit {point.bit}"
    formula += f" x 10^({point.exponent_at})" if point.exponent_at else ""
    formula += f" x {point.factor:g}" if point.factor != 1 else ""
    formula += f" {point.offset:+g}" if point.offset else ""
    formula += f", times ({point.times.place})" if point.times else ""
    formula += f", negative if ({point.negative_if.place})" if point.negative_if else ""
    return formula + "".join(f"; {marker} is no data" for marker in point.no_data) + released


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
