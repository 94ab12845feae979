"""All sites and their trades in one HiGHS model: the best that any market could do."""

from tests.support.yardstick import Yardstick


def joint_optimum(sites, terms):
    model, pairs = Yardstick(), {(pair.seller, pair.buyer): pair for pair in terms.pairs}
    meters = [model.add_site(site, given) for site, given in sites]
    for step, hours in enumerate(sites[0][1].hours):
        flows = {}
        for seller, (one, selling) in enumerate(sites):
            for buyer, (other, buying) in enumerate(sites):
                pair = pairs.get((one.name, other.name))
                wheeling = getattr(pair, "wheeling_per_kwh", None)
                wheeling = terms.wheeling_per_kwh if wheeling is None else wheeling
                limit = getattr(pair, "limit_kw", None)
                saving = buying.buy_per_kwh[step] - selling.sell_per_kwh[step] - wheeling
                upper = 0 if seller == buyer else 1e6 if limit is None else limit
                flows[seller, buyer] = model.column(upper, -hours * saving)
        for index, meter in enumerate(meters):
            for side, metered in zip((1, 0), meter[step], strict=True):
                own = [(flow, 1) for ends, flow in flows.items() if ends[side] == index]
                model.row([*own, (metered, -1)], upper=0)
    return model.optimum()
