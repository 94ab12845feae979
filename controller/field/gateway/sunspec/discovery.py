"""From an address to the text of a map. Nothing is written to the devices."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from controller.field.gateway.links.link import LinkError
from controller.field.gateway.links.modbus import ModbusLink
from controller.field.gateway.links.modbus_wire import NoAnswerError
from controller.field.gateway.map.tables import ModbusTable
from controller.field.gateway.sunspec.chain import BrokenChainError, Model, walk
from controller.field.gateway.sunspec.devices import Unit
from controller.field.gateway.sunspec.drafts import Draft, comment, toml
from controller.runtime.errors import ServiceError

USUAL_UNITS = (1, 2, 3, 100, 126, 200, 240)
_HEAD = """\
# Drafted from the device's SunSpec models, which were only read. Before you let it run, compare
# `sorc gateway MAP --commission` with the device's own display.
site = "home"                # as in the scenario
listen = "127.0.0.1:50101"   # the site's endpoint
poll_every = "1s"
"""


@dataclass(frozen=True)
class Discovery:
    text: str
    kinds: Sequence[str]
    """Of the devices that are mapped."""


async def discover(table: ModbusTable, unit_ids: Sequence[int]) -> Discovery:
    """Raises `ServiceError` if there is nothing to map."""
    chains = await _chains(table, unit_ids)
    if not chains:
        raise ServiceError(
            f"no SunSpec device answers at {table.where} as unit {', '.join(map(str, unit_ids))}; "
            "turn SunSpec on at the device, or give its --unit-id"
        )
    lines, drafts = [_HEAD, "[modbus]"], list[Draft]()
    given = table.model_dump(include=table.model_fields_set - {"timeout"})
    keys = given | {"timeout": f"{table.timeout.total_seconds():g}s", "read_gap": 120}
    lines += [*(f"{key} = {toml(value)}" for key, value in keys.items()), ""]
    listings = []
    for models in (part for chain in chains for part in _parts(chain)):
        unit, numbers = Unit(models), ", ".join(str(model.id) for model in models)
        listings.append(f"Unit {models[0].unit_id}, {unit.title}, has models {numbers}.")
        drafts += unit.drafts()
    if not drafts:
        raise ServiceError(f"{table.where} has no meter, inverter or storage. {' '.join(listings)}")
    lines += [*map(comment, listings), *_tables(drafts), ""]
    return Discovery("\n".join(lines), [draft.kind for draft in drafts])


async def _chains(table: ModbusTable, unit_ids: Sequence[int]) -> list[list[Model]]:
    link, chains = ModbusLink(table, {}), list[list[Model]]()
    try:
        await link.connect()
        for unit_id in unit_ids:
            try:
                models = await walk(link, unit_id)
            except NoAnswerError:
                await link.close()
                await link.connect()
                continue
            except BrokenChainError as error:
                raise ServiceError(
                    f"the SunSpec chain of unit {unit_id} at {table.where} {error}"
                ) from None
            # Many a device answers to any unit id.
            if models and not any(_is_same(models, chain) for chain in chains):
                chains.append(models)
    except LinkError as error:
        raise ServiceError(f"{table.where} is out of reach: {error}") from None
    finally:
        await link.close()
    return chains


def _is_same(one: Sequence[Model], other: Sequence[Model]) -> bool:
    """By its models, and the maker, model and serial number in the first."""
    numbers = [[model.id for model in chain] for chain in (one, other)]
    return numbers[0] == numbers[1] and one[0].words[:66] == other[0].words[:66]


def _parts(chain: Sequence[Model]) -> list[list[Model]]:
    """Each common model begins another device, such as a meter behind its inverter."""
    parts: list[list[Model]] = []
    for model in chain:
        if model.id == 1 or not parts:
            parts.append([])
        parts[-1].append(model)
    return parts


def _tables(drafts: Sequence[Draft]) -> Iterator[str]:
    counts, numbers = Counter(draft.kind for draft in drafts), Counter[str]()
    for draft in drafts:
        numbers[kind := draft.kind] += 1
        yield ""
        if kind != "meter":
            yield from draft.lines(f"{kind}-{numbers[kind]}" if counts[kind] > 1 else "")
        elif numbers[kind] == 1:
            yield from draft.lines()
        else:
            yield comment(
                "Another meter. If it is the one at the grid, use it in place of the first."
            )
            yield from map(comment, draft.lines())
