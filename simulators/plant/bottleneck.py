"""A bottleneck, such as a hybrid inverter, which keeps its limit whatever its units are told."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf

from controller.devices.device import Device
from simulators.plant.part import Part
from simulators.plant.surroundings import Ambient
from solver.assets import Site


@dataclass(frozen=True)
class SimulatedBottleneck:
    max_kw: float
    arrays: Sequence[Part]
    stores: Sequence[Part]

    def clip(self, hours: float, ambient: Ambient) -> None:
        """The stores give way first, down to standing still. None charges unasked."""
        parts = (*self.stores, *self.arrays)
        for part in parts:
            part.passage_kw = -inf, inf
        powers_kw = [part.unhindered_kw(hours, ambient) for part in parts]
        over_kw, under_kw = sum(powers_kw) - self.max_kw, -sum(powers_kw) - self.max_kw
        for part, power_kw in zip(parts, powers_kw, strict=True):
            if (cut_kw := min(over_kw, power_kw)) > 0:
                part.passage_kw, over_kw = (-inf, power_kw - cut_kw), over_kw - cut_kw
            elif (cut_kw := min(under_kw, -power_kw)) > 0:
                part.passage_kw, under_kw = (power_kw + cut_kw, inf), under_kw - cut_kw


def bottlenecks_of(site: Site, parts: Mapping[Device, Part]) -> list[SimulatedBottleneck]:
    necks = []
    for neck in site.bottlenecks:
        names = {unit.unit for unit in neck.among(site.units)}
        behind = {device: part for device, part in parts.items() if device in names}
        arrays = [part for device, part in behind.items() if device.takes_a_limit]
        stores = [part for part in behind.values() if part not in arrays]
        necks.append(SimulatedBottleneck(neck.max_kw, arrays, stores))
    return necks
