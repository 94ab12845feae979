"""`sorc check`."""

from math import isfinite

from controller.cli.app import JsonOption, ScenarioArgument, StartOption
from controller.cli.times import in_zone


def check(
    scenario: ScenarioArgument, start: StartOption = None, as_json: JsonOption = False
) -> None:
    """Validate a scenario and its files. With --start, also that they cover a plan from then.

    Example: sorc check examples/village.toml
    """
    from controller.cli.output import print_json, print_table
    from controller.inputs.feeds.following import prepare
    from controller.inputs.scenario import load_scenario
    from controller.runtime.clock import iso
    from controller.runtime.logs import printable

    community = load_scenario(scenario)
    feeds = community.feeds
    span = [iso(end_s) for end_s in community.span_s if isfinite(end_s)] or None
    prepare(feeds)
    if start:
        community, horizon = community.foreseen(start, None)
        community.fetched(horizon, forecasts=True)
        for member in community.members:
            member.inputs(horizon)
    assets = {m.name: [unit.kind for unit in m.site.units] for m in community.members}
    units = {
        m.name: [f"{u.kind} {u.name}".strip() for u in m.site.units] for m in community.members
    }
    if as_json:
        sites = {
            m.name: {"assets": assets[m.name], "endpoint": m.endpoint} for m in community.members
        }
        fed = [{"name": feed.name, "licence": feed.licence} for feed in feeds]
        print_json({"valid": True, "data_span": span, "sites": sites, "feeds": fed})
        return
    covered = f" Its files cover {' to '.join(span)}." if span else ""
    print(f"{scenario} is valid.{in_zone(covered, community.zone)}")
    print_table(
        ["Site", "Assets", "Endpoint"],
        [[m.name, ", ".join(units[m.name]), m.endpoint or "-"] for m in community.members],
        text_columns=range(3),
    )
    for feed in feeds:
        print(printable(f"Feed, {feed.name}. Licence: {feed.licence}"))
