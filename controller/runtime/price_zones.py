"""Europe's bidding zones, by the names that Energy-Charts gives them."""

from typing import NamedTuple


class PriceZone(NamedTuple):
    eic: str
    """Its code at ENTSO-E."""
    timezone: str


PRICE_ZONES = {
    "AT": PriceZone("10YAT-APG------L", "Europe/Vienna"),
    "BE": PriceZone("10YBE----------2", "Europe/Brussels"),
    "BG": PriceZone("10YCA-BULGARIA-R", "Europe/Sofia"),
    "CH": PriceZone("10YCH-SWISSGRIDZ", "Europe/Zurich"),
    "CZ": PriceZone("10YCZ-CEPS-----N", "Europe/Prague"),
    "DE-LU": PriceZone("10Y1001A1001A82H", "Europe/Berlin"),
    "DK1": PriceZone("10YDK-1--------W", "Europe/Copenhagen"),
    "DK2": PriceZone("10YDK-2--------M", "Europe/Copenhagen"),
    "EE": PriceZone("10Y1001A1001A39I", "Europe/Tallinn"),
    "ES": PriceZone("10YES-REE------0", "Europe/Madrid"),
    "FI": PriceZone("10YFI-1--------U", "Europe/Helsinki"),
    "FR": PriceZone("10YFR-RTE------C", "Europe/Paris"),
    "GR": PriceZone("10YGR-HTSO-----Y", "Europe/Athens"),
    "HR": PriceZone("10YHR-HEP------M", "Europe/Zagreb"),
    "HU": PriceZone("10YHU-MAVIR----U", "Europe/Budapest"),
    "IT-Centre-North": PriceZone("10Y1001A1001A70O", "Europe/Rome"),
    "IT-Centre-South": PriceZone("10Y1001A1001A71M", "Europe/Rome"),
    "IT-North": PriceZone("10Y1001A1001A73I", "Europe/Rome"),
    "IT-Sardinia": PriceZone("10Y1001A1001A74G", "Europe/Rome"),
    "IT-Sicily": PriceZone("10Y1001A1001A75E", "Europe/Rome"),
    "IT-South": PriceZone("10Y1001A1001A788", "Europe/Rome"),
    "LT": PriceZone("10YLT-1001A0008Q", "Europe/Vilnius"),
    "LV": PriceZone("10YLV-1001A00074", "Europe/Riga"),
    "NL": PriceZone("10YNL----------L", "Europe/Amsterdam"),
    "NO1": PriceZone("10YNO-1--------2", "Europe/Oslo"),
    "NO2": PriceZone("10YNO-2--------T", "Europe/Oslo"),
    "NO3": PriceZone("10YNO-3--------J", "Europe/Oslo"),
    "NO4": PriceZone("10YNO-4--------9", "Europe/Oslo"),
    "NO5": PriceZone("10Y1001A1001A48H", "Europe/Oslo"),
    "PL": PriceZone("10YPL-AREA-----S", "Europe/Warsaw"),
    "PT": PriceZone("10YPT-REN------W", "Europe/Lisbon"),
    "RO": PriceZone("10YRO-TEL------P", "Europe/Bucharest"),
    "RS": PriceZone("10YCS-SERBIATSOV", "Europe/Belgrade"),
    "SE1": PriceZone("10Y1001A1001A44P", "Europe/Stockholm"),
    "SE2": PriceZone("10Y1001A1001A45N", "Europe/Stockholm"),
    "SE3": PriceZone("10Y1001A1001A46L", "Europe/Stockholm"),
    "SE4": PriceZone("10Y1001A1001A47J", "Europe/Stockholm"),
    "SI": PriceZone("10YSI-ELES-----O", "Europe/Ljubljana"),
    "SK": PriceZone("10YSK-SEPS-----K", "Europe/Bratislava"),
}
BRITISH_REGIONS = tuple("ABCDEFGHJKLMNP")
"""The letters that end the code of an Octopus tariff."""
