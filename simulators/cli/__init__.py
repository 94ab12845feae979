"""The `sorc-sim` command."""

from controller.cli.app import make_app
from simulators.cli import backtest, demo, drill, plant, soak, study

app = make_app(
    "Rehearse sorc on simulated plants.",
    [
        demo.demo,
        backtest.backtest,
        plant.plant,
        plant.plc,
        plant.fault,
        drill.drill,
        soak.soak,
        study.study,
    ],
)
