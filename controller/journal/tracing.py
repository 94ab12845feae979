"""Follows commands back to their plans and readings."""

import json
import sqlite3
from typing import Any

from controller.clock import iso
from controller.errors import InputError


def recent_commands(store: sqlite3.Connection, site: str, most: int) -> list[dict[str, Any]]:
    """Oldest first. An empty `site` is all of them."""
    query = "SELECT * FROM commands WHERE ? IN ('', site) ORDER BY rowid DESC LIMIT ?"
    return [_command(row) for row in store.execute(query, (site, most))][::-1]


def trace_command(store: sqlite3.Connection, command_id: str) -> dict[str, Any]:
    row = store.execute("SELECT * FROM commands WHERE id = ?", (command_id,)).fetchone()
    if row is None:
        raise InputError(f"--command: there is none with the id {command_id!r}; list them without")
    plan = store.execute("SELECT * FROM plans WHERE id = ?", (row["plan_id"],)).fetchone()
    made = plan and {"time": iso(plan["time"]), **json.loads(plan["plan_json"])}
    return _command(row) | {"plan": made}


def _command(row: sqlite3.Row) -> dict[str, Any]:
    command = dict(row) | {"time": iso(row["time"])}
    command["readings"] = json.loads(command.pop("inputs_json"))
    return command
