"""The control loop: telemetry, snapshot, forecast, plan, trade, dispatch, command."""
