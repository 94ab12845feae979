"""The `sorc` command. Each command imports what it needs when it runs, so help is instant."""

from controller.cli import (
    certs,
    check,
    conform,
    cycle,
    gateway,
    operate,
    plan,
    probe,
    risk,
    series,
    serve,
    size,
    statement,
    trace,
)
from controller.cli.app import make_app

app = make_app(
    "Control an energy community with solar Organic Rankine Cycle plants.",
    [
        plan.plan,
        check.check,
        series.series,
        cycle.cycle,
        risk.risk,
        size.size,
        serve.run,
        serve.market,
        gateway.gateway,
        operate.status,
        operate.pause,
        operate.resume,
        operate.override,
        statement.statement,
        trace.trace,
        probe.probe,
        conform.conform,
        certs.certs,
    ],
)
