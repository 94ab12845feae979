"""The keys that turn the sun onto a plane, for weather files and weather feeds alike."""

from typing import Literal, Self

from pydantic import Field, model_validator

from solver.parameters import Parameters


class PlaneKeys(Parameters):
    tilt: float | None = Field(default=None, ge=0, le=90)
    """The plane's angle from the horizontal, in degrees. Default: level."""
    azimuth: float | None = Field(default=None, ge=0, le=360)
    """Where the plane faces, in degrees, with 180 as south. Default: the equator."""
    tracking: Literal["fixed", "one-axis", "two-axis"] = "fixed"
    """One axis is level and north-south, unless `tilt` and `azimuth` give it; 90 is east-west."""
    beam_only: bool | None = None
    """The beam alone, for a concentrating collector. With no plane, direct normal irradiance."""

    @model_validator(mode="after")
    def _is_one_plane(self) -> Self:
        if self.tracking == "two-axis" and (self.tilt, self.azimuth) != (None, None):
            raise ValueError("two-axis tracking always faces the sun; leave out tilt and azimuth")
        return self

    @property
    def has_plane(self) -> bool:
        return (self.tilt, self.azimuth, self.tracking) != (None, None, "fixed")
