"""The `sorc-sim` command."""

from controller.cli.app import make_app
from simulators.cli import demo, plant

app = make_app("Rehearse sorc on simulated plants.", [demo.demo, plant.plant])
