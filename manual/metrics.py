"""Each metric, as `/metrics` describes it."""

from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from prometheus_client.metrics import MetricWrapperBase

from controller.inputs.scenario import load_scenario
from controller.loop.metrics import Metrics
from controller.loop.status import AlarmKind, Status
from controller.runtime.store.leadership import Standing
from controller.service.monitoring.expiry import Expiry
from controller.service.monitoring.gauges import Gauges
from controller.service.standby.service import LeadershipService
from manual.markdown import table

_ANY_SCENARIO = Path(__file__).parents[1] / "examples/village.toml"


def metrics() -> list[str]:
    """Blocks of Markdown."""
    return [
        "# Metrics",
        "What the controller serves at `/metrics`; see [monitoring](../monitoring.md).",
        table(("metric", "type", "labels", "meaning"), sorted(map(_row, families()))),
        f"The kinds of alarm are {', '.join(f'`{kind}`' for kind in AlarmKind)}.",
    ]


def families() -> Iterator[tuple[Any, tuple[str, ...]]]:
    """Each with the names of its labels, which prometheus_client has no public way to tell."""
    scenario = load_scenario(_ANY_SCENARIO)
    election: Any = SimpleNamespace(standing=Standing())
    gauges = Gauges(lambda: Status("", False, None, None, (), ()), scenario)
    family: Any
    for collector in (gauges, Expiry(None, scenario), LeadershipService(election)):
        for family in collector.collect():
            yield family, family._labelnames
    for each in vars(Metrics()).values():
        if isinstance(each, MetricWrapperBase):
            yield from ((family, each._labelnames) for family in each.collect())


def _row(labelled: tuple[Any, tuple[str, ...]]) -> tuple[str, ...]:
    family, labels = labelled
    name = family.name + "_total" * (family.type == "counter")
    return f"`{name}`", family.type, ", ".join(f"`{each}`" for each in labels), family.documentation
