"""A coordination among sites in the test's own process."""

from solver.inputs import Commodity, Peers
from solver.market.bids import Quote
from solver.market.coordination import agree
from solver.market.formula import all_savings
from solver.milp.effort import Effort
from solver.planning.bidding import answer, bid_of
from solver.planning.site_planner import plan_site, sketch_site


class Table:
    """A floor in this process. Silent sites stop answering after the first round."""

    def __init__(self, sites, silent=(), rounds=999):
        self.sites = {s.name: (s, given) for s, given in sites}
        self.silent = silent
        self.rounds = rounds
        self.bids = [{s.name: bid_of(s, i, plan_site(s, i, Effort())) for s, i in sites}]

    async def ask(self, quotes):
        number = len(self.bids)
        self.bids.append({})
        for name, quote in quotes.items():
            if number == 1 or name not in self.silent:
                how = (
                    (plan_site, Effort())
                    if quote.firm
                    else (sketch_site, Effort(exact_steps=4, on_or_off=False))
                )
                self.bids[-1][name] = answer(*self.sites[name], quote, *how, number)[0]
        return self.bids[-1]

    async def compute(self, function, *arguments):
        return function(*arguments)

    def has_time(self):
        return len(self.bids) <= self.rounds

    async def agree(self, terms, rounds=40, formula=None, start=None, tolerance=1e-4):
        hours = next(iter(self.sites.values()))[1].hours
        agreement = await agree(self.bids[0], terms, hours, self, rounds, tolerance, formula, start)
        self.taken = {name: self.bids[agreement.rounds.get(name, 0)][name] for name in self.sites}
        positions = [position for bid in self.taken.values() for position in bid.positions]
        saved = all_savings(positions, agreement.trades, formula)
        self.objective = sum(bid.objective - saved[name] for name, bid in self.taken.items())
        self.bills = {
            name: bid.cost - saved[name] - agreement.transfers.get(name, 0)
            for name, bid in self.taken.items()
        }
        self.cost = sum(bid.cost - saved[name] for name, bid in self.taken.items())
        return agreement


def wild_quotes(rng, sites):
    """Peers that ask much and pay little, which no market could keep up. Some are too short."""
    steps = [given.steps - rng.integers(2) for _, given in sites]
    offers = (Peers(rng.uniform(0.1, 0.6, n), rng.uniform(-0.3, 0.2, n)) for n in steps)
    return {
        site.name: Quote({Commodity.POWER: each})
        for (site, _), each in zip(sites, offers, strict=True)
    }
