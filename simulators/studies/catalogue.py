"""The studies by name."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from controller.runtime.errors import InputError, suggestion
from simulators.studies import (
    collectors,
    communities,
    fluids,
    heat_network,
    low_gwp,
    orc_size,
    places,
    pv_hosting,
    split_discharge,
    tank_and_field,
)
from simulators.studies.bench import Bench
from simulators.studies.data import Data, Needs
from simulators.studies.findings import Findings

_CORDIERI, _ANCONA = "Cordieri, Bordin and Mishra", "Ancona and others (2022)"


@dataclass(frozen=True)
class Study:
    name: str
    title: str
    paper: str
    needs: Needs
    run: Callable[[Data, Bench], Awaitable[Findings]]


STUDIES = tuple(
    Study(name, title, paper, module.NEEDS, module.run)
    for name, title, paper, module in (
        ("fluids", "Nine working fluids", _CORDIERI, fluids),
        ("orc-size", "The size of the plant", _CORDIERI, orc_size),
        ("collectors", "Five types of collector", _CORDIERI, collectors),
        ("places", "Place and season", _CORDIERI, places),
        ("communities", "Trading with some or all as prosumers", _CORDIERI, communities),
        ("tank-and-field", "The size of the tanks and the field", _ANCONA, tank_and_field),
        ("low-gwp", "Low-GWP fluids in place of R134a", _ANCONA, low_gwp),
        ("split-discharge", "Flash and split discharge", "Vittorini and others", split_discharge),
        ("pv-hosting", "PV with a phase-change store", "Mohiti and others", pv_hosting),
        ("heat-network", "Heat trading", "Ismail and others (2022)", heat_network),
    )
)


def study_named(name: str) -> Study:
    studies = {study.name: study for study in STUDIES}
    if name not in studies:
        raise InputError(f"no study is named {name!r}; {suggestion(name, studies)}")
    return studies[name]
