"""The controller, the market service and the `sorc` command."""
