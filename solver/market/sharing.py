"""Shares the gain from coordination so that no member loses by it."""

from collections.abc import Mapping

from solver.market.bids import Bid

_ROUNDING = 1e-9


def transfers(
    alone: Mapping[str, Bid], taken: Mapping[str, Bid], saved: Mapping[str, float]
) -> dict[str, float] | None:
    """Members who gain make up what others lose, in proportion. None if they cannot.

    A member is made whole for its bill and, where the gain allows, also for what it has stored.
    """
    on_bills = {site: alone[site].cost - taken[site].cost + saved[site] for site in sorted(alone)}
    on_both = {
        site: min(gain, alone[site].objective - taken[site].objective + saved[site])
        for site, gain in on_bills.items()
    }
    for gains in (on_both, on_bills):
        lost = -sum(gain for gain in gains.values() if gain < 0)
        won = sum(gain for gain in gains.values() if gain > 0)
        if lost <= _ROUNDING:
            return {}
        if lost <= won:
            return {site: -gain * (lost / won if gain > 0 else 1) for site, gain in gains.items()}
    return None
