"""The scenario that `sorc init` writes, with feeds for a place and a price zone if given."""

import re
from importlib.resources import files
from math import isnan

from controller.runtime.errors import InputError, suggestion
from controller.runtime.price_zones import BRITISH_REGIONS, PRICE_ZONES
from controller.runtime.values import parse_zone

_SPOT = """\
# Day-ahead prices; `sorc check` shows their licence. Put your own tariff's VAT in scale, and its
# fees for each kWh in offset.
buy_per_kwh = {{ feed = "energy-charts", zone = "{0}", scale = 1.0, offset = 0.15 }}
sell_per_kwh = {{ feed = "energy-charts", zone = "{0}" }}
"""
_AGILE = """\
# Octopus Agile, and Agile Outgoing. Check each product against your bill.
buy_per_kwh = {{ feed = "octopus", zone = "{0}", product = "AGILE-24-10-01" }}
sell_per_kwh = {{ feed = "octopus", zone = "{0}", product = "AGILE-OUTGOING-19-05-13" }}
"""
_SUN = """\
# Open-Meteo is free for non-commercial use. Give your collectors' tilt and azimuth (180 is south).
irradiance_w_m2 = {0}  # For plans and simulators.
forecast_w_m2 = {0}  # For the live loop.
"""


def starter(
    latitude: float | None, longitude: float | None, zone: str | None, timezone: str | None
) -> str:
    """It makes no request. Raises `InputError`."""
    text = files("controller.inputs.scenario").joinpath("starter.toml").read_text()
    if zone is not None:
        text, usual_timezone = _with_prices(text, zone)
        timezone = timezone or usual_timezone
    if (latitude, longitude) != (None, None):
        if latitude is None or longitude is None or isnan(latitude + longitude):
            raise InputError("--latitude and --longitude go together; give both, as numbers")
        timezone = timezone or f"Etc/GMT{-round(longitude / 15):+d}"
        text = _with_place(text, latitude, longitude)
    if timezone is not None:
        try:
            line = f'timezone = "{parse_zone(timezone).key}"'
        except ValueError as error:
            raise InputError(f"--timezone: {error}") from None
        note = "  # From the longitude. Name yours, for its summer time." * ("Etc/" in line)
        text = _replaced(text, r"timezone = .*?$", line + note)
    return text


def _with_prices(text: str, given: str) -> tuple[str, str]:
    """Also returns the zone's time zone."""
    names = [*PRICE_ZONES, *(f"GB-{letter}" for letter in BRITISH_REGIONS)]
    zone = {name.lower(): name for name in names}.get(given.lower())
    if zone is None:
        raise InputError(f"--zone: {given!r:.40} is no price zone; {suggestion(given, names)}")
    if zone in PRICE_ZONES:
        prices, timezone = _SPOT.format(zone), PRICE_ZONES[zone].timezone
    else:
        prices, timezone = _AGILE.format(zone[-1]), "Europe/London"
        text = _replaced(text, r"currency = .*?$", 'currency = "GBP"')
    return _replaced(text, r"buy_per_kwh = .*?^sell_per_kwh = .*?\n", prices), timezone


def _with_place(text: str, latitude: float, longitude: float) -> str:
    text = _replaced(text, r"latitude = \S+", f"latitude = {latitude}")
    text = _replaced(text, r"longitude = \S+", f"longitude = {longitude}")
    feed = f'{{ feed = "open-meteo", tilt = 30, azimuth = {180 if latitude >= 0 else 0} }}'
    return _replaced(text, r"irradiance_w_m2 = .*?^]\n", _SUN.format(feed))


def _replaced(text: str, pattern: str, new: str) -> str:
    return re.sub(f"^{pattern}", lambda _: new, text, count=1, flags=re.MULTILINE | re.DOTALL)
