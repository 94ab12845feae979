"""The `sorc-sim` command."""

from controller.cli.app import make_app
from simulators.cli import backtest, demo, drill, plant, soak, study

app = make_app(
    "Rehearse sorc on simulated plants.",
    {
        "See what it saves": [demo.demo, backtest.backtest, study.study],
        "Stand in for a plant": [plant.plant, plant.plc],
        "Rehearse failures": [plant.fault, drill.drill, soak.soak],
    },
)
