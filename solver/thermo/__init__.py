"""Working fluids, the design point of a cycle, and a detailed model of the machine."""
