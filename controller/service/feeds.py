"""Tells the loop what its feeds have brought, or raises their alarm."""

from collections import defaultdict
from contextlib import AbstractAsyncContextManager

from controller.inputs.feeds.feed import Feed, feeds_in
from controller.inputs.feeds.following import following
from controller.loop.controller import Controller
from controller.loop.site_loop import SiteLoop
from controller.loop.status import AlarmKind
from controller.runtime.clock import Clock


def following_feeds(controller: Controller, clock: Clock) -> AbstractAsyncContextManager[None]:
    """The series renew themselves, so the sites that use them only have to plan anew."""
    scenario = controller.scenario
    users: defaultdict[Feed, list[SiteLoop]] = defaultdict(list)
    for member in scenario.members if scenario.live_feeds else ():
        site = controller.sites[member.name]
        series = [prices.published for prices in site.forecasts.prices.values()]
        series += site.forecasts.limits.series.values()
        for feed in feeds_in([*series, *(given.series for given in member.forecasts.values())]):
            users[feed].append(site)

    def tell(feed: Feed, changed: bool) -> None:
        for site in users[feed] if changed else ():
            for prices in site.forecasts.prices.values():
                prices.note_renewal()
            site.planner.outdate()
        problems = [each.problem for each in scenario.live_feeds if each.problem]
        others = f" (other feeds that fail: {len(problems) - 1})" * (len(problems) > 1)
        detail = f"{problems[0]}; the values so far are kept{others}" if problems else None
        controller.alarms.set(AlarmKind.FEED, detail)

    return following(scenario.live_feeds, clock, tell)
