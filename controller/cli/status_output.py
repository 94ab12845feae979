"""A controller's status as JSON, and as a table."""

from collections.abc import Iterable, Iterator
from typing import Any

from google.protobuf.json_format import MessageToDict

from controller.analysis.report.figures import number
from controller.cli.output import print_table
from controller.cli.times import in_zone, zone_named
from controller.runtime.logs import printable
from sorc.v1.leadership_pb2 import Leadership
from sorc.v1.operate_pb2 import GetStatusResponse

_NOTES = {
    "read_only": "is only read, so the others work around it",
    "keeps_setpoint": "keeps its last setpoint if its gateway dies",
}


def status_document(response: GetStatusResponse) -> dict[str, Any]:
    """The message with its sites by name, and their devices too."""
    document = MessageToDict(
        response, always_print_fields_with_no_presence=True, preserving_proto_field_name=True
    )
    if response.HasField("leadership"):
        document["leadership"]["epoch"] = response.leadership.epoch  # A number, and not a string.
    for site in document["sites"]:
        site["mode"] = site["mode"].removeprefix("MODE_").lower()
        site["devices"] = {device.pop("device"): device for device in site["devices"]}
    document["sites"] = {site.pop("site"): site for site in document["sites"]}
    return document


def print_status(response: GetStatusResponse) -> None:
    status, zone = status_document(response), zone_named(response.timezone)

    def say(lines: Iterable[str]) -> None:
        for line in lines:
            print(printable(in_zone(line, zone)))

    leadership = response.leadership if response.HasField("leadership") else None
    if leadership and not leadership.leading:
        say([f"Standby. {_who_leads(leadership)}", *_alarms(status)])
        return
    say(_head(status, leadership))
    print_table(
        ["Site", "Mode", "Demand kW", "Import kW", "ORC kW", "Battery kW", "Stored kWh", "Doing"],
        [[*_row(name, s), in_zone(s["reason"], zone)] for name, s in status["sites"].items()],
        text_columns=(0, 1, 7),
    )
    for name, site in status["sites"].items():
        say(_site_notes(name, site))
    for feed in status["feeds"]:
        reach = f"values until {feed['until']}" if "until" in feed else "no values yet"
        say([f"Feed, {feed['name']}: {reach}. Licence: {feed['licence']}"])
    say(_alarms(status))


def _head(status: dict[str, Any], leadership: Leadership | None) -> Iterator[str]:
    planned, dispatched = (status.get(key, "not yet") for key in ("planned_at", "dispatched_at"))
    yield (
        f"Controller {status['controller_id']}{', in shadow mode' if status['shadow'] else ''}. "
        f"Last plan {planned}, last dispatch {dispatched}."
    )
    if leadership:
        standbys = ", ".join(leadership.standbys) or ("none" if leadership.leader else "not known")
        yield f"Leader, in epoch {leadership.epoch}. Standby: {standbys}."


def _site_notes(name: str, site: dict[str, Any]) -> Iterator[str]:
    if "grid" in site:
        yield f"Grid, {name}: {'; '.join(_grid_notes(site['grid']))}"
    if unserved_kwh := round(site.get("planned_unserved_kwh", 0), 2):
        yield f"Note, {name}: its plan leaves {number(unserved_kwh)} kWh of demand unserved"
    for device, shown in site["devices"].items():
        yield from (f"Note, {name}: {device} {note}" for key, note in _NOTES.items() if shown[key])
        figures = sorted(shown["corrections"].items())
        if learnt := ", ".join(f"{key.replace('_', ' ')} {each - 1:+.0%}" for key, each in figures):
            yield f"Learnt, {name}, {device}: {learnt}, against the scenario"


def _who_leads(leadership: Leadership) -> str:
    if not leadership.leader:
        return "No leader is known."
    return f"The leader is {leadership.leader}, in epoch {leadership.epoch}."


def _alarms(status: dict[str, Any]) -> Iterator[str]:
    for name, owner in [("controller", status), *status["sites"].items()]:
        for alarm in owner["alarms"]:
            yield f"Alarm, {name}: {alarm['detail']} ({alarm['kind']})"


def _grid_notes(grid: dict[str, Any]) -> Iterator[str]:
    for way in ("import", "export"):
        if (limit_kw := grid.get(f"{way}_limit_kw")) is not None:
            until = grid.get(f"{way}_pushed_until")
            pushed = f", with a pushed limit until {until}" if until else ""
            yield f"{way} at most {limit_kw:g} kW{pushed}"
    if "peak_kw" in grid:
        yield f"this month's peak is {grid['peak_kw']:.2f} kW"


def _row(name: str, site: dict[str, Any]) -> list[str]:
    def total(kind: str, key: str = "power_kw") -> float | None:
        """A controller of the first release names its devices by their kinds alone."""
        alike = (d for device, d in site["devices"].items() if (d.get("kind") or device) == kind)
        known = [device[key] for device in alike if key in device]
        return sum(known) if known else None

    powers = map(total, ("meter", "orc", "battery"))
    figures = map(number, (site.get("demand_kw"), *powers, total("battery", "level_kwh")))
    return [name, site["mode"] + (", degraded" if site["degraded"] else ""), *figures]
