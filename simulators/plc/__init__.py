"""A simulated PLC: a real Modbus or OPC UA server over the physics of a site."""
