"""The `sorc` command. Each command imports what it needs when it runs, so help is instant."""

from controller.cli import (
    backup,
    certs,
    check,
    conform,
    correct,
    cycle,
    fit,
    gateway,
    handover,
    init,
    operate,
    plan,
    prices,
    probe,
    risk,
    schema,
    series,
    serve,
    settle,
    size,
    statement,
    trace,
)
from controller.cli.app import make_app

app = make_app(
    "Control an energy community with solar Organic Rankine Cycle plants.",
    {
        "Describe a community": [init.init, check.check, series.series, schema.schema],
        "Find out what pays": [plan.plan, size.size, risk.risk, cycle.cycle, fit.fit],
        "Connect a plant": [gateway.gateway, probe.probe, conform.conform],
        "Run the services": [serve.run, serve.market, certs.certs],
        "Watch and steer a running controller": [
            operate.status,
            trace.trace,
            operate.pause,
            operate.resume,
            operate.override,
            operate.limit,
            prices.prices,
        ],
        "Bill the members": [statement.statement, settle.settle, correct.correct],
        "Maintain and recover": [
            backup.backup,
            backup.restore,
            handover.handover,
            handover.reset_epoch,
        ],
    },
)
