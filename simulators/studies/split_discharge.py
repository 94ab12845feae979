"""Draining the tank at once, or more slowly (Vittorini and others, Table 5)."""

from dataclasses import replace
from itertools import product

import numpy as np

from controller.runtime.quantities import WATER
from simulators.studies.bench import Bench
from simulators.studies.data import Data, Load, Needs
from simulators.studies.findings import Cell, Chart, Column, Findings, Table, percent
from simulators.studies.house_plant import (
    FLASH_KW,
    SPLIT_KW,
    STOP_C,
    Control,
    MachineName,
    operate,
    site_keys,
)
from simulators.studies.periods import Period, in_words
from solver.inputs import Floats

NEEDS = Needs({"hot water": Load(8.3, "home_1")}, demand=WATER, prices=False)

_MACHINES: tuple[MachineName, ...] = ("Table 3", "detailed")
_PAPER_KWH = {
    (90.0, 150.0): (40.3, 50.0),
    (90.0, 250.0): (42.2, 53.3),
    (100.0, 150.0): (28.5, 35.4),
    (100.0, 250.0): (28.7, 35.5),
}
"""Flash and split, by the starting temperature and the tank's litres."""
_COLUMNS = (
    Column("machine", "Machine"),
    Column("start_c", "Start, C", 0),
    Column("tank_litres", "Tank, l", 0),
    Column("flash_starts", "Flash starts", 0),
    Column("flash_heat_kwh", "Flash heat, kWh", 0),
    Column("flash_kwh", "Flash, kWh", 1),
    Column("split_kwh", "Split, kWh", 1),
    Column("gain_percent", "Gain, %", 0),
    Column("paper_gain_percent", "Paper's gain, %", 0),
    Column("flash_backup_kwh", "Flash backup, kWh", 1),
    Column("split_backup_kwh", "Split backup, kWh", 1),
)
_BESIDE = (
    Column("machine", "Machine"),
    *(
        Column(f"{name.lower()}_kwh", f"{name} less backup, kWh", 2)
        for name in ("Flash", "Split", "sorc")
    ),
)
_CONTROLLED = (
    "sorc runs the plant of a backtest, in steps of 15 minutes and without foresight. There the "
    "taps can also draw on a tank that is below 45 C."
)
_ASSUMED = (
    f"Plant: 15 m2 of flat plates. Flash offers the ORC {FLASH_KW:g} kW of heat and split "
    f"{SPLIT_KW:g}, until the tank is down to {STOP_C:g} C. 'Table 3' has the paper's own points, "
    "and 'detailed' is sorc's machine with R245fa. Backup is electric heat for the taps."
)


async def run(data: Data, bench: Bench) -> Findings:
    summer, climate = data.calendar.days((7, 8, 9)), data.climates[0]
    series = data.hourly(climate.irradiance_w_m2), data.hourly(climate.air_c), data.demand
    hourly = [each[summer.steps] for each in series]
    accounts = await bench.each(
        product(_MACHINES, _PAPER_KWH, (FLASH_KW, SPLIT_KW)),
        lambda machine, plant, kw: bench.call(operate, Control(machine, *plant, kw), *hourly),
    )
    rows: list[tuple[Cell, ...]] = []
    for machine, plant in product(_MACHINES, _PAPER_KWH):
        flash, split = accounts[machine, plant, FLASH_KW], accounts[machine, plant, SPLIT_KW]
        paper_flash, paper_split = _PAPER_KWH[plant]
        rows.append(
            (
                machine,
                *plant,
                flash.starts,
                flash.heat_kwh,
                flash.net_kwh,
                split.net_kwh,
                percent(split.net_kwh - flash.net_kwh, flash.net_kwh),
                percent(paper_split - paper_flash, paper_flash),
                flash.backup_kwh,
                split.backup_kwh,
            )
        )
    chart = Chart(["machine", "start_c", "tank_litres"], ["flash_kwh", "split_kwh"], "kWh")
    table = Table("discharge", "Net output with flash and split discharge", _COLUMNS, rows, chart)
    days = data.calendar.weeks((7,), 3)[0]
    beside = await bench.each(
        ((m,) for m in _MACHINES), lambda m: _beside_sorc(m, series, days, data, bench)
    )
    title = f"The rules and sorc, for {days.name}, with 150 l and a start at 90 C"
    tables = [table, Table("controller", title, _BESIDE, list(beside.values()))]
    return Findings(tables, [in_words([summer]), _ASSUMED, _CONTROLLED])


async def _beside_sorc(
    machine: MachineName,
    series: tuple[Floats, Floats, Floats],
    days: Period,
    data: Data,
    bench: Bench,
) -> tuple[Cell, ...]:
    """Net output less the backup heater, as each kWh has the same price."""
    hourly = [each[days.steps] for each in series]
    controls = [Control(machine, 90.0, 150.0, kw) for kw in (FLASH_KW, SPLIT_KW)]
    accounts = [await bench.call(operate, control, *hourly) for control in controls]
    prices = np.ones_like(data.buy_per_kwh)
    data = replace(data, buy_per_kwh=prices, sell_per_kwh=prices)
    site = await bench.control(data, days, site_keys(controls[0], *series), per_hour=4)
    return machine, *(each.net_kwh - each.backup_kwh for each in accounts), -site.bill
