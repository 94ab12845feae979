"""Holds a setpoint to what a device can do now."""

from math import copysign, inf

from controller.devices.device import Reading
from controller.devices.setpoints import Rating


def clamp(power_kw: float, rating: Rating, reading: Reading | None) -> tuple[float, str]:
    """The nearest power that is allowed, and why it differs, if it does."""
    lowest, highest = reading.allowed_kw if reading else (-inf, inf)
    if getattr(reading, "tripped", False) and power_kw > 0:
        return 0.0, "the unit has tripped"
    rated_kw = min(max(power_kw, rating.lowest_kw), rating.highest_kw)
    allowed_kw = min(max(rated_kw, lowest), highest)
    if 0 < allowed_kw < rating.min_load_kw:
        return 0.0, f"{allowed_kw:g} kW is below the minimum load of {rating.min_load_kw:g} kW"
    if allowed_kw != rated_kw:
        return allowed_kw, f"the device allows {allowed_kw:g} kW now"
    return rated_kw, "" if rated_kw == power_kw else f"the device is rated for {rated_kw:g} kW"


def ramp(from_kw: float, to_kw: float, rating: Rating, seconds: float) -> float:
    """One move towards a target. The gap between 0 and the minimum load is crossed at once."""
    if rating.ramp_kw_per_s is None or abs(to_kw - from_kw) <= rating.ramp_kw_per_s * seconds:
        return to_kw
    if from_kw <= 0 < to_kw and rating.min_load_kw and not rating.lowest_kw:
        from_kw = 1e-9  # A standing unit, whose pump may draw a little, starts at once.
    moved_kw = from_kw + copysign(rating.ramp_kw_per_s * seconds, to_kw - from_kw)
    if 0 < moved_kw < rating.min_load_kw:
        return rating.min_load_kw if to_kw > 0 else 0.0
    return moved_kw
