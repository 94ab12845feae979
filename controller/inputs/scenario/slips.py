"""Warns of values that are allowed, but far more often a slip than the truth."""

import logging
from datetime import UTC, datetime

from controller.inputs.horizon import winter_offset
from controller.inputs.scenario.scenario import Scenario
from solver.inputs import Commodity

_log = logging.getLogger(__name__)
_FURTHEST_NOON_H = 3.5
"""From 12:00. In western China the sun is highest at 15:00."""


def warn_of_slips(scenario: Scenario) -> None:
    _check_prices(scenario)
    _check_longitude(scenario)


def _check_prices(scenario: Scenario) -> None:
    """A feed-in tariff can be that high, so it is no error."""
    tariffs = (member.tariff_sources(Commodity.POWER) for member in scenario.members)
    keys = {(buy.required, sell.required): sell.key for buy, sell in tariffs}
    for (buy, sell), key in keys.items():
        if sell.bounds[0] > (dearest := buy.bounds[1]):
            _log.warning(
                "%s: is always above the price of buying, which is at most %g; check that both "
                "are in %s per kWh, and not in cents",
                *(key, dearest, scenario.currency),
                extra={"once": True},
            )


def _check_longitude(scenario: Scenario) -> None:
    """People anywhere may work in UTC."""
    if scenario.place is None or scenario.zone.key.endswith("UTC"):
        return
    _, longitude = scenario.place
    ahead_h = winter_offset(datetime.now(UTC), scenario.zone).total_seconds() / 3600
    noon_h = (12 + ahead_h - longitude / 15) % 24
    if abs(noon_h - 12) > _FURTHEST_NOON_H:
        _log.warning(
            "%s: longitude: at %g, the sun is highest at %02d:%02d in %s; check the zone, and the "
            "sign: west of Greenwich is below 0",
            *(scenario.path, longitude, *divmod(round(60 * noon_h), 60), scenario.zone.key),
            extra={"once": True},
        )
