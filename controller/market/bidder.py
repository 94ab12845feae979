"""One site during one auction: it answers quotes, and keeps the plans that it has offered."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import timedelta

from controller.runtime.workers import WorkerError, Workers
from solver.assets import Site
from solver.assets.spare import spare_of
from solver.inputs import Inputs
from solver.market.bids import Bid, Quote
from solver.milp.effort import Effort
from solver.planning.bidding import answer, bid_of
from solver.planning.plan import Plan
from solver.planning.site_planner import plan_site, sketch_site

_log = logging.getLogger(__name__)
_SKETCH = Effort(timedelta(milliseconds=500), exact_steps=4, on_or_off=False)
_PROOF_WITHIN = timedelta(seconds=1)


@dataclass
class Bidder:
    site: Site
    inputs: Inputs
    plans: dict[int, Plan]
    """By round. Round 0 is the plan alone."""
    effort: Effort
    within: timedelta
    workers: Workers
    planner: Callable[[Site, Inputs, Effort], Plan] = plan_site

    @property
    def alone(self) -> Bid:
        bid = bid_of(self.site, self.inputs, self.plans[0])
        if spare := spare_of(self.site, self.inputs, self.plans[0].schedule):
            power, *others = bid.positions
            return replace(bid, positions=[replace(power, spare=spare), *others])
        return bid

    async def answer(self, quote: Quote, round_number: int) -> Bid | None:
        """None if the solve fails, which leaves the site to its plan alone."""
        peers = {name: each.over(self.inputs.steps) for name, each in quote.peers.items()}
        arguments = (self.site, self.inputs, replace(quote, peers=peers))
        planner, effort = (
            (self.planner, self._firmly(quote)) if quote.firm else (sketch_site, _SKETCH)
        )
        try:
            bid, plan = await self.workers.run(
                self.within, answer, *arguments, planner, effort, round_number
            )
        except WorkerError as error:
            _log.warning("%s: no answer to the market: %s", self.site.name, error)
            return None
        if plan:
            self.plans[round_number] = plan
        return bid

    def _firmly(self, quote: Quote) -> Effort:
        """An answer to prices alone goes into the market's bound, so a short search is too weak."""
        if self.effort.exact_steps and all(each.net_kw is None for each in quote.peers.values()):
            return Effort(min(self.effort.time_limit, _PROOF_WITHIN))
        return self.effort
