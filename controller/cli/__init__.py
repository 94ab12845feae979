"""The `sorc` command. Each command imports what it needs when it runs, so help is instant."""

from controller.cli import check, plan, probe, serve, status
from controller.cli.app import make_app

app = make_app(
    "Control an energy community with solar Organic Rankine Cycle plants.",
    [plan.plan, check.check, serve.run, serve.market, status.status, probe.probe],
)
