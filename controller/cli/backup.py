"""`sorc backup` and `sorc restore`."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli.app import JsonOption, ScenarioArgument


def backup(
    scenario: ScenarioArgument,
    folder: Annotated[Path, typer.Argument(help="A new folder for the copies.")],
    as_json: JsonOption = False,
) -> None:
    """Copy the stores. The controller and the market may keep running.

    Example: sorc backup examples/village.toml backups/monday
    """
    from controller.cli.output import print_result
    from controller.inputs.scenario.loading import store_keys_of
    from controller.runtime.store.backup import back_up

    url, state_dir = store_keys_of(scenario)
    copies = list(map(str, back_up(state_dir, folder, url)))
    print_result({"stores": copies}, f"Wrote {' and '.join(copies)}.", as_json=as_json)


def restore(
    scenario: ScenarioArgument,
    folder: Annotated[Path, typer.Argument(help="A folder that `sorc backup` wrote.")],
    as_json: JsonOption = False,
) -> None:
    """Put a backup in the place of the stores, which are kept aside. Stop their services first.

    Example: sorc restore examples/village.toml backups/monday
    """
    from controller.cli.output import print_result
    from controller.inputs.config import read_tables
    from controller.inputs.scenario.loading import store_keys_of
    from controller.inputs.scenario.tables import ScenarioTables
    from controller.runtime.clock import Clock
    from controller.runtime.store.backup import restore as put_back

    sites = [site.name for site in read_tables(scenario, ScenarioTables).sites]
    url, state_dir = store_keys_of(scenario)
    restored, aside, warnings = put_back(folder, state_dir, sites, Clock().now(), url)
    stores, replaced = list(map(str, restored)), aside and str(aside)
    lines = [f"Restored {' and '.join(stores)}." + f" What was there is in {aside}." * bool(aside)]
    lines += (f"Note: {warning}." for warning in warnings)
    document = {"stores": stores, "replaced": replaced, "warnings": warnings}
    print_result(document, "\n".join(lines), as_json=as_json)
