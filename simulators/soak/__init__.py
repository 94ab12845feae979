"""Random communities under random faults, judged from the side of the plant."""
