"""From a plan to setpoints: what stored energy is worth, and what to do about the meter now."""
