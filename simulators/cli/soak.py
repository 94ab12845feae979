"""`sorc-sim soak`."""

from typing import Annotated

import typer

from controller.cli.app import JsonOption


def soak(
    faults: Annotated[
        int, typer.Option(metavar="N", min=1, max=10_000_000, help="How many events in all.")
    ] = 1000,
    seed: Annotated[
        int, typer.Option(metavar="S", min=0, help="The same seed gives the same soak.")
    ] = 0,
    as_json: JsonOption = False,
) -> None:
    """Put the real controller through random faults on random sites, on a simulated clock.

    Example: sorc-sim soak --faults 10000 --seed 1
    """
    from controller.cli.output import print_json, print_table, progress
    from controller.runtime.tasks import result_of
    from simulators.soak.running import episodes_of, run_soak

    with progress("Soaking", len(episodes_of(faults, seed))) as advance:
        violations = result_of(run_soak(faults, seed, advance))
    if as_json:
        found = [vars(each) | {"replay": each.replay} for each in violations]
        print_json({"passed": not violations, "faults": faults, "seed": seed, "violations": found})
    else:
        if violations:
            rows = ([each.kind, each.site, each.detail, each.replay] for each in violations)
            print_table(["Kind", "Site", "Seen", "Replay"], rows, text_columns=range(4))
        print(f"Faults: {faults:,}. Violations: {len(violations):,}.")
    if violations:
        raise typer.Exit(1)
