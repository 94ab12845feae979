"""Picks up where the last run left off."""

import json
from collections.abc import Callable
from datetime import UTC, datetime
from functools import cache
from typing import Any
from uuid import uuid4

import numpy as np
from pydantic import TypeAdapter

from controller.devices.device import Usage
from controller.inputs.series.series import Timeline
from controller.loop.controller import Controller
from controller.loop.identity import Identity
from controller.loop.journal.metering import resume_metering
from controller.loop.journal.orphans import OrphanedPauses
from controller.loop.orders import Action, Order
from controller.loop.recorder import PushedSeries
from controller.runtime.store.database import Database

_RUNS_COUNT_FROM_S = 1_700_000_000
_reader: Callable[[Any], TypeAdapter[Usage]] = cache(TypeAdapter)


async def begin_run(database: Database, now: datetime, epoch: int = 0) -> Identity:
    """The store's controller id, under a run number above all before.

    The number follows the clock where it can, so that a controller restored from an old backup
    still outranks what it has sent since.
    """
    runs = await database.read("SELECT number, controller_id FROM runs ORDER BY 1 DESC LIMIT 1")
    last, controller_id = runs[0] if runs else (0, uuid4().hex[:12])
    number = max(last + 1, min(int(now.timestamp()) - _RUNS_COUNT_FROM_S, 2**31 - 1))
    row = (number, controller_id, now.timestamp())
    await database.write([("INSERT INTO runs VALUES (?, ?, ?)", row)])
    return Identity(controller_id, number, epoch)


async def resume(controller: Controller, database: Database) -> OrphanedPauses:
    """Restores run times, throughput, the forecasts' history, pushed series and orders."""
    sites = controller.sites
    for name, devices_json in await database.read("SELECT * FROM usage"):
        kept = json.loads(devices_json)
        for device, usage in sites[name].usages.items() if name in sites else ():
            if device in kept:
                sites[name].resume_usage(device, _reader(type(usage)).validate_python(kept[device]))
    for time_s, name, quantity, mean in await database.read("SELECT * FROM history ORDER BY time"):
        if name in sites:
            sites[name].forecasts.recall(quantity, time_s, mean)
    for row in await database.read("SELECT * FROM pushed_series ORDER BY rowid"):
        time_s, name, quantity, start_s, end_s, values_json = row
        values = np.array(json.loads(values_json))
        timeline = Timeline.regular(start_s, (end_s - start_s) / len(values), values)
        controller.take_series(PushedSeries(_time(time_s), name, quantity, timeline))
    await resume_metering(controller, database)
    return await _resume_orders(controller, database)


async def _resume_orders(controller: Controller, database: Database) -> OrphanedPauses:
    orders = []
    for row in await database.read("SELECT * FROM orders ORDER BY rowid"):
        time_s, operator, name, action, device, power_kw, until_s = row
        override = (device, power_kw, _time(until_s)) if device else ()
        orders.append(Order(_time(time_s), operator, name, Action(action), *override))
    orphans = OrphanedPauses(controller.sites, controller.alarms)
    orphans.take(*orders)
    seen = await database.read("SELECT site FROM usage UNION SELECT site FROM orders")
    [(began_s,)] = await database.read("SELECT time FROM runs ORDER BY number DESC LIMIT 1")
    for pause in orphans.passed_on({site for (site,) in seen}, _time(began_s)):
        await controller.journal.keep_order(pause)
        orders.append(pause)
    for order in orders:
        controller.take_order(order)
    return orphans


def _time(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)
