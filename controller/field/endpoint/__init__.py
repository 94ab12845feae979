"""An endpoint: one site's devices behind leases, whether simulated or behind a PLC."""
