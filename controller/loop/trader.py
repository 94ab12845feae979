"""The controller's side of the market: one auction a step."""

from collections.abc import Mapping
from dataclasses import replace

from controller.inputs.horizon import Horizon
from controller.loop.identity import Identity
from controller.loop.planner import Planner
from controller.market.messages import Clearing, Market, Round
from controller.runtime.workers import Workers
from solver.dispatch.agreed import firm_peers
from solver.inputs import Commodity, Peers
from solver.market.bids import Bid


class Trader:
    """Its calls raise `ServiceError` or `InputError` when the market fails them."""

    def __init__(
        self, market: Market, identity: Identity, workers: Workers, *, premium: bool = False
    ) -> None:
        """Only under a premium does the market hear what the batteries do."""
        self._premium = premium
        self.clearing: Clearing | None = None
        self._firm: Mapping[str, Mapping[Commodity, Peers]] = {}
        self._market = market
        self._identity = identity
        self._workers = workers

    def is_due(self, horizon: Horizon) -> bool:
        return self.clearing is None or self.clearing.start != horizon.start

    def firm(self, site: str, horizon: Horizon) -> Mapping[Commodity, Peers]:
        """What the site has agreed to trade in the present step."""
        return {} if self.is_due(horizon) else self._firm.get(site, {})

    async def trade(self, planners: Mapping[str, Planner], horizon: Horizon) -> bool:
        """False if no site has a plan to bid yet."""
        found = {name: planner.bidder(horizon, self._workers) for name, planner in planners.items()}
        bidders = {name: bidder for name, bidder in found.items() if bidder}
        if not bidders:
            return False
        number, bids = 0, [bidder.alone for bidder in bidders.values()]
        while True:
            bids = bids if self._premium else list(map(_meters_only, bids))
            await self._market.submit(horizon.start, number, self._identity.next_revision(), bids)
            answer = await self._market.clear(horizon.start, number, planners)
            if not isinstance(answer, Round):
                break
            number = answer.number
            asked = [
                (bidders[name], quote) for name, quote in answer.quotes.items() if name in bidders
            ]
            answers = await self._workers.keep_busy(
                bidder.answer(quote, number) for bidder, quote in asked
            )
            bids = [bid for bid in answers if bid]
        self.clearing, agreement = answer, answer.agreement
        self._firm = firm_peers(agreement.trades, answer.first_hours)
        for name, planner in planners.items():
            room = agreement.room.get(name)
            planner.agree(horizon, {**self._firm.get(name, {}), **(room.peers if room else {})})
        await self._workers.keep_busy(
            (
                planners[name].adopt(
                    self._identity.next_plan(),
                    bidder.plans.get(agreement.rounds.get(name, 0)),
                    self._workers,
                )
                for name, bidder in bidders.items()
                if name in agreement.room
            )
        )
        return True


def _meters_only(bid: Bid) -> Bid:
    return replace(bid, positions=[replace(each, stored_kwh=None) for each in bid.positions])
