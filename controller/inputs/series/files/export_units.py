"""The unit of an export's column: the one that is stated somewhere, or the one to assume."""

import numpy as np

from controller.inputs.series.files import words
from controller.inputs.series.files.instants import Instants
from controller.inputs.series.files.table import Table
from controller.inputs.series.files.units import FIGURE, KWH, PER_MWH, Unit, quantity_named, unit_in
from controller.runtime.errors import InputError
from controller.runtime.quantities import POWER, PRICE, Quantity
from controller.runtime.series_keys import FileSeries, option
from solver.inputs import Floats

_DEAREST_KWH = 30.0
"""In most currencies a typical price above this is not for a kWh."""
_CHEAPEST_MWH = 3.0


def stated_unit(
    table: Table, keys: FileSeries, name: str, beside: str, wanted: Quantity | None
) -> Unit | None:
    if keys.unit is not None:
        unit = unit_in(f"({keys.unit})")
        if unit is None or unit.quantity is None:
            raise InputError(
                f"unit {keys.unit!r} is not known; choose from W, kW, MW, Wh, kWh, MWh, "
                "per kWh, per MWh, ct/kWh, W/m2, Wh/m2, C, °F, l/h, l"
            )
    else:
        unit = unit_in(f"({beside})") or unit_in(name)
        if unit and unit.amount and wanted is not POWER and words.PRICE.within(name):
            unit = unit_in(f"per {unit.name}") or unit  # As in "Price (MWh)".
        unit = unit or _shared_unit(table, wanted or quantity_named(name))
    if unit and (unit.quantity is None or wanted not in (None, unit.quantity)):
        needed = wanted.unit if wanted else "a power, an energy, a price or an irradiance"
        energy = wanted in (None, POWER) and (unit.amount or words.ENERGY.within(name))
        raise InputError(
            f"{name!r} is in {unit.name}, but {needed} is needed; name another column, or if "
            f"the file is wrong set {option('unit', 'kWh' if energy else (wanted or POWER).unit)}"
        )
    return unit


def _shared_unit(table: Table, quantity: Quantity | None) -> Unit | None:
    """One that a column of units or the title gives for the whole table."""
    for column, name in enumerate(table.header):
        if words.UNIT.within(name):
            units = {unit_in(f"({cell})") for cell in set(table.cells(column))} - {None}
            if len(units) > 1:
                cure = option("where", f"{name}={table.cells(column)[0]}")
                raise InputError(f"{name!r} names several units; keep the rows of one: {cure}")
            if units:
                return units.pop()
    titled = {unit_in(cell) for cell in table.title if not FIGURE.search(cell)}
    units = {unit for unit in titled if unit and unit.quantity}
    fitting = {unit for unit in units if unit and unit.quantity is quantity} or units
    if len(fitting) > 1:
        raise InputError(f"its title names several units; set one, like {option('unit', 'kW')}")
    return fitting.pop() if fitting else None


def assumed_unit(
    quantity: Quantity,
    name: str,
    instants: Instants,
    values: Floats,
    keys: FileSeries,
    converted: bool,
) -> Unit:
    """The quantity's own, unless the layout is one that comes in another by custom."""
    if quantity is POWER and (instants.slots or keys.counter):
        return KWH
    if quantity is PRICE and not converted:
        typical = float(np.nanmedian(np.abs(values)))
        if instants.counted and typical > _CHEAPEST_MWH:  # Exchanges number the hours.
            return PER_MWH
        if typical > _DEAREST_KWH:
            raise InputError(
                f"{name!r} has no unit, and {typical:g} is a lot for a kWh; set "
                f'{option("unit", "per MWh")}, or "ct/kWh" or "per kWh"'
            )
    return Unit(quantity.unit, quantity)


def assumption(name: str, unit: Unit) -> str:
    others = {"kW": "kWh", "kWh": "Wh", "per kWh": "ct/kWh", "per MWh": "ct/kWh", "C": "°F"}
    other = f"; if not, set another such as {others[unit.name]!r}" if unit.name in others else ""
    return (
        f"{name!r} states no unit, so it is taken as {unit.name}; "
        f"set {option('unit', unit.name)} if that is right{other}"
    )
