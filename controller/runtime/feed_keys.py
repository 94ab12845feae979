"""The keys of `{ feed = ... }`, for each service."""

import re
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, field_validator, model_validator

from controller.runtime.addresses import on_this_machine
from controller.runtime.errors import suggestion
from controller.runtime.plane_keys import PlaneKeys
from controller.runtime.price_zones import BRITISH_REGIONS, PRICE_ZONES
from solver.parameters import Parameters, Signed


def check_token_travels_safely(url: str | None, token_env: str | None) -> None:
    parts = urlsplit(url or "")
    if token_env and parts.scheme == "http" and not on_this_machine(parts.hostname or ""):
        raise ValueError("a token is sent only over https, or to this machine; change the url")


def _check_url(url: str) -> str:
    """The message leaves the URL out, since it may hold a secret."""
    try:
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            if url.isprintable() and len(url) <= 2000:
                return url
    except ValueError:
        pass
    raise ValueError("must be an address that begins with https:// or http://")


def _check_variable(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z_]\w{0,99}", name, re.ASCII):
        raise ValueError("must be the name of an environment variable, not the token itself")
    return name


def _known_zone(zone: str) -> str:
    if zone not in PRICE_ZONES:
        raise ValueError(f"{zone!r:.40} is no price zone; {suggestion(zone, PRICE_ZONES)}")
    return zone


Url = Annotated[str, AfterValidator(_check_url)]
Variable = Annotated[str, AfterValidator(_check_variable)]
_Code = Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]{1,64}$")]


class FeedKeys(Parameters):
    feed: str
    """`"energy-charts"`, `"entsoe"`, `"octopus"` or `"open-meteo"`."""
    url: Url | None = None
    """Replaces the service's address, up to the `?`."""
    scale: Signed = 1.0
    """Multiplies each value, such as a price per kWh. Give VAT or an exchange rate here."""
    offset: Signed = 0.0
    """Is added after `scale`."""

    @model_validator(mode="after")
    def _keeps_its_token(self) -> Self:
        check_token_travels_safely(self.url, getattr(self, "token_env", None))
        return self


class EntsoeKeys(FeedKeys):
    zone: str
    """The price zone, or its EIC code."""
    token_env: Variable
    """The environment variable with your token from ENTSO-E."""

    @field_validator("zone")
    @classmethod
    def _name_or_eic(cls, zone: str) -> str:
        return zone if re.fullmatch(r"\d\dY[A-Z0-9-]{13}", zone) else _known_zone(zone)


class EnergyChartsKeys(FeedKeys):
    zone: Annotated[str, AfterValidator(_known_zone)]
    """The price zone, such as `"DE-LU"`."""


class OctopusKeys(FeedKeys):
    zone: str | None = None
    """Your region's letter."""
    product: _Code = "AGILE-24-10-01"
    """The tariff's product code."""
    vat: bool = True
    """Whether the rates include VAT."""

    @model_validator(mode="after")
    def _has_a_region(self) -> Self:
        if self.zone not in BRITISH_REGIONS and not (self.zone is None and self.url):
            raise ValueError(f"zone must be your region's letter: {', '.join(BRITISH_REGIONS)}")
        return self


class OpenMeteoKeys(FeedKeys, PlaneKeys):
    latitude: float | None = Field(default=None, ge=-90, le=90)
    """Default: the scenario's."""
    longitude: float | None = Field(default=None, ge=-180, le=180)
    """Default: the scenario's."""
    ensemble: bool | _Code = False
    """True for ECMWF's 51 members, or a model such as `"icon_eu_eps"`. Plans then see the
    forecast's own spread."""
    token_env: Variable | None = None
    """The environment variable with the key of a paid plan."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("latitude and longitude go together; give both or neither")
        if self.tracking == "fixed" and self.tilt is None and self.azimuth is not None:
            raise ValueError("azimuth needs a tilt, like tilt = 30")
        return self

    @property
    def place(self) -> tuple[float, float] | None:
        return None if self.latitude is None else (self.latitude, self.longitude or 0.0)


FEEDS: dict[str, type[FeedKeys]] = {
    "entsoe": EntsoeKeys,
    "energy-charts": EnergyChartsKeys,
    "octopus": OctopusKeys,
    "open-meteo": OpenMeteoKeys,
}
