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


def joint_optimum_of_a_pool(sites, wheeling):
    """The same without a flow for each pair, so that it can take hundreds of sites."""
    model = Yardstick()
    meters = [model.add_site(site, given) for site, given in sites]
    for step, hours in enumerate(sites[0][1].hours):
        balance = []
        for (_, given), meter in zip(sites, meters, strict=True):
            savings = (given.buy_per_kwh[step] - wheeling, -given.sell_per_kwh[step])
            for metered, saving, sign in zip(meter[step], savings, (1, -1), strict=True):
                balance.append((traded := model.column(1e3, -hours * saving), sign))
                model.row([(traded, 1), (metered, -1)], upper=0)
        model.row(balance, lower=0, upper=0)
    return model.optimum()


def joint_optimum_under(kind, sites, *, wheeling=0.0, premium=0.0, shares=None, netted=1):
    """Under a scheme, where all sites have one selling price and, if pro rata, one tariff.

    A premium is paid on every `netted` steps together. Only generators' exports earn it, their
    batteries do not charge from the grid, and what goes from battery to battery is not counted.
    """
    model, given = Yardstick(), sites[0][1]
    hours, meters, direct = given.hours[0], [], [[] for _ in given.hours]
    plants = [kind != "premium" or bool(site.pv or site.orc) for site, _ in sites]
    for (site, inputs), is_plant in zip(sites, plants, strict=True):
        first = len(model.columns)
        meters.append(model.add_site(site, inputs))
        flows = _battery_flows(model, first, inputs.steps) if site.battery else None
        for step, (bought, sold) in enumerate(meters[-1] if kind == "premium" else ()):
            if flows and is_plant:
                model.either(flows[step][0], bought)
            for metered, way in ((bought, 0), (sold, 1))[: 1 + is_plant]:
                direct[step].append(_less(model, metered, flows[step][way]) if flows else metered)
    for first in range(0, given.steps, netted):
        steps = range(first, first + netted)
        imports = [[meter[step][0] for step in steps] for meter in meters]
        exports = [
            m[step][1] for m, own in zip(meters, plants, strict=True) if own for step in steps
        ]
        pools = [(given, [each for own in imports for each in own], 1)]
        if kind == "static":
            pools = [(i, own, shares[s.name]) for (s, i), own in zip(sites, imports, strict=True)]
        for inputs, own, part in pools:
            gain = inputs.buy_per_kwh[first] - wheeling - inputs.sell_per_kwh[first]
            shared = model.column(cost=-hours * (premium if kind == "premium" else gain))
            model.row([(shared, 1), *((each, -1) for each in own)], upper=0)
            model.row([(shared, 1), *((each, -part) for each in exports)], upper=0)
            if kind == "premium":
                model.row(
                    [(shared, 1), *((each, -1) for t in steps for each in direct[t])], upper=0
                )
    return model.optimum()


def _battery_flows(model, first, steps):
    """A site's columns begin with its battery's: charge, discharge, level and a choice a step."""
    assert all(model.columns[first + 4 * step + 3][3] for step in range(steps))
    return [(first + 4 * step, first + 4 * step + 1) for step in range(steps)]


def _less(model, metered, battery):
    """A column that is at most what the meter counts beyond the battery's flow, or else 0."""
    part, excess = model.column(), model.column()
    model.row([(part, 1), (battery, 1), (metered, -1), (excess, -1)], upper=0)
    model.either(part, excess)
    return part
