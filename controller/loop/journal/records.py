"""What the journal keeps of commands and readings.

A site's records are in order: a decision, the inputs that it had, its commands, their outcomes.
Readings stand alone between them.
"""

from collections.abc import Iterable, Iterator, Mapping
from enum import StrEnum
from typing import Any, NamedTuple

from controller.runtime.clock import iso

DECIMALS = 4
"""A tenth of a watt. Further digits are noise, and would be most of the store."""


class Kind(StrEnum):
    DECISION = "decision"
    INPUT = "input"
    COMMAND = "command"
    OUTCOME = "outcome"
    READING = "reading"


class Record(NamedTuple):
    kind: str
    device: str
    fields: Mapping[str, Any]


def rounded(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: round(float(value), DECIMALS) if isinstance(value, float) else value
        for name, value in fields.items()
    }


def commands_in(site: str, records: Iterable[Record]) -> dict[int, dict[str, Any]]:
    """By their numbers, as `sorc trace` shows them."""
    commands: dict[int, dict[str, Any]] = {}
    decision: Mapping[str, Any] = {}
    inputs: dict[str, Any] = {}
    for kind, device, fields in records:
        if kind == Kind.DECISION:
            decision, inputs = fields, {}
        elif kind == Kind.INPUT:
            inputs[device] = {**fields, "time": iso(fields["time"])}
        elif kind == Kind.COMMAND:
            commands[fields["number"]] = {
                "id": f"{fields['run']}-{fields['number']}",
                "time": iso(decision["time"]),
                "site": site,
                "device": device,
                "power_kw": fields["power_kw"],
                **{name: decision[name] for name in ("mode", "reason", "plan_id")},
                **dict.fromkeys(("outcome", "outcome_reason", "target_kw")),
                "readings": inputs,
            }
        elif kind == Kind.OUTCOME and (command := commands.get(fields["of"])):
            command["outcome"], command["outcome_reason"] = fields["outcome"], fields["reason"]
            command["target_kw"] = fields.get("target_kw", command["power_kw"])
    return commands


def readings_in(site: str, records: Iterable[Record]) -> Iterator[dict[str, Any]]:
    for kind, device, fields in records:
        if kind == Kind.READING:
            yield {"time": fields["time"], "site": site, "device": device, **fields}
