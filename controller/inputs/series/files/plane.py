"""Turns irradiance onto a collector's plane, with an isotropic sky."""

from dataclasses import dataclass

import numpy as np

from controller.runtime.errors import InputError
from controller.runtime.series_keys import FileSeries, option
from solver.inputs import Floats

_ALBEDO = 0.2
"""Of grass and bare ground. Snow reflects more, so a steep plane in winter is underrated."""


@dataclass(frozen=True)
class Sky:
    latitude: float
    longitude: float
    starts_s: Floats
    sun_at_s: float | None
    """How far into each hour its irradiance was taken, if the file says."""
    ghi: Floats
    dni: Floats
    dhi: Floats


def on_plane(sky: Sky, keys: FileSeries, *, beam_only: bool) -> tuple[Floats, str]:
    """The irradiance in W/m2, and the plane in words."""
    import pvlib

    zenith, bearing = _sun(sky, sky.sun_at_s) if sky.sun_at_s is not None else _fitting_sun(sky)
    facing = (180.0 if sky.latitude >= 0 else 0.0) if keys.azimuth is None else keys.azimuth
    tilt: Floats | float
    azimuth: Floats | float
    if keys.tracking == "two-axis":
        tilt = np.minimum(zenith, 90)
        azimuth = bearing
        plane = "a plane that faces the sun"
    elif keys.tracking == "one-axis":
        # In the hour of sunrise the sun may be down at the chosen instant, and still shine.
        turned = pvlib.tracking.singleaxis(
            np.minimum(zenith, 89.9), bearing, keys.tilt or 0, facing, backtrack=False
        )
        tilt, azimuth = turned["surface_tilt"], turned["surface_azimuth"]
        plane = f"a plane that turns on an axis at tilt {keys.tilt or 0:g}, azimuth {facing:g}"
    elif keys.tilt is None:
        raise InputError(f"azimuth needs a tilt, like {option('tilt', 30)}")
    else:
        tilt, azimuth = keys.tilt, facing
        plane = f"a plane at tilt {keys.tilt:g}, azimuth {facing:g}"
    parts = pvlib.irradiance.get_total_irradiance(
        tilt, azimuth, zenith, bearing, sky.dni, sky.ghi, sky.dhi, albedo=_ALBEDO, model="isotropic"
    )
    values = np.asarray(parts["poa_direct" if beam_only else "poa_global"], dtype=float)
    return values, f"{'beam' if beam_only else 'global'} irradiance on {plane}"


def _sun(sky: Sky, into_hour_s: float) -> tuple[Floats, Floats]:
    """Its zenith angle and azimuth."""
    import pandas as pd
    import pvlib

    times = pd.to_datetime(sky.starts_s + into_hour_s, unit="s", utc=True)
    sun = pvlib.solarposition.get_solarposition(times, sky.latitude, sky.longitude)
    return sun["apparent_zenith"].to_numpy(), sun["azimuth"].to_numpy()


def _fitting_sun(sky: Sky) -> tuple[Floats, Floats]:
    """At mid-hour, unless beam and diffuse add up to global far better at either end of it.

    Some files hold values of the full hour, and mid-hour would then favour the morning or evening.
    """

    def misfit(sun: tuple[Floats, Floats]) -> float:
        beam = sky.dni * np.maximum(np.cos(np.radians(sun[0])), 0)
        return float(np.nansum(np.abs(beam + sky.dhi - sky.ghi)))

    middle = _sun(sky, 1800)
    end = min(_sun(sky, 0), _sun(sky, 3600), key=misfit)
    return end if misfit(end) < misfit(middle) / 2 else middle
