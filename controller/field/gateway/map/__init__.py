"""The map file, which says where in a PLC each measurement and setpoint is."""
