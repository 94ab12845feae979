"""The generated pages, and what stands on each."""

from pathlib import Path

from controller.devices.kinds import DEVICES, TABLES
from controller.devices.meters import GridTable
from controller.field.gateway.map import tables as maps
from controller.inputs.scenario import tables as scenarios
from controller.runtime import calendar_keys, feed_keys, series_keys
from controller.runtime.plane_keys import PlaneKeys
from manual.commands import commands
from manual.keys import Section, keys
from manual.metrics import metrics
from simulators.faults.timeline import TimelineTables
from solver.sizing.investment import Investment

REFERENCE = Path(__file__).parents[1] / "docs/reference"

_NOTICE = "<!-- Generated from the code by `make docs`. Change the text there. -->"


def pages() -> dict[str, str]:
    """By file name."""
    blocks = {
        "scenario.md": _scenario(),
        "series.md": _series(),
        "map.md": _map(),
        "commands.md": commands(),
        "metrics.md": metrics(),
    }
    return {name: "\n\n".join(each) + f"\n\n{_NOTICE}\n" for name, each in blocks.items()}


def _scenario() -> list[str]:
    sections = [
        Section("Top level", scenarios.ScenarioTables),
        Section("`[controller]`", scenarios.ControllerTable),
        Section("`[market]`", scenarios.MarketTable),
        Section("`[grid]`", GridTable),
        Section("`[[sites]]`", scenarios.SiteTable),
        *(Section(f"`[sites.{table.kind}]`", table) for table in TABLES),
        Section("`[sites.simulator]`", scenarios.SimulatorTable),
        Section("An investment", Investment),
        Section("A timeline of faults", TimelineTables, "A file of its own, for `--faults`."),
    ]
    return [
        "# Scenario keys",
        "[Writing a scenario](../scenario.md) explains the file and its kinds of value.",
        *keys(sections),
    ]


def _series() -> list[str]:
    sections = [
        Section("A file", series_keys.FileSeries, "See [data files](../files.md)."),
        Section("A plane", PlaneKeys, "Where [a weather file's sun](../files.md#weather) falls."),
        Section("A file at a URL", series_keys.UrlSeries),
        Section("A feed", feed_keys.FeedKeys, "See [feeds](../feeds.md)."),
        *(Section(f"`{name}`", table) for name, table in feed_keys.FEEDS.items()),
        Section("Periods", calendar_keys.PeriodsKeys, "See [tariffs](../tariffs.md#periods)."),
        Section("Daily", calendar_keys.DailyKeys),
        Section("Weekly", calendar_keys.WeeklyKeys),
        Section("A sum", series_keys.SumKeys),
    ]
    return [
        "# Series keys",
        "What goes in the braces of a [series](../scenario.md#kinds-of-value).",
        *keys(sections),
    ]


def _map() -> list[str]:
    def devices(*, controlled: bool) -> str:
        kinds = (kind.kind for kind in DEVICES if kind.is_controlled == controlled)
        return "The tables " + ", ".join(f"`[{kind}]`" for kind in kinds) + "."

    sections = [
        Section("Top level", maps.MapTables, skip=frozenset(kind.kind for kind in DEVICES)),
        Section("`[modbus]`", maps.ModbusTable),
        Section("`[opcua]`", maps.OpcUaTable),
        Section("`[mqtt]`", maps.MqttTable),
        Section("A sensor", maps.SensorTable, devices(controlled=False)),
        Section("A controlled device", maps.DrivenTable, devices(controlled=True)),
        Section("A point", maps.PointTable),
        Section("A written point", maps.WrittenPointTable),
    ]
    return ["# Map keys", "[The gateway](../gateway.md) explains the file.", *keys(sections)]
