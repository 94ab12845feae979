"""The units that a header can name, and what each is worth in its quantity's own unit."""

import re
from dataclasses import dataclass

from controller.inputs.series.files import words
from controller.runtime.quantities import IRRADIANCE, POWER, PRICE, TEMPERATURE, WATER, Quantity
from solver.inputs import Floats


@dataclass(frozen=True)
class Unit:
    name: str
    quantity: Quantity | None
    """None if no series can be in this unit."""
    factor: float = 1.0
    amount: bool = False
    """Whether a value adds up over its interval, as kWh do, so that it is divided by the hours."""
    offset: float = 0.0

    def converted(self, values: Floats) -> Floats:
        return values * self.factor + self.offset


KWH = Unit("kWh", POWER, amount=True)
PER_MWH = Unit("per MWh", PRICE, 1e-3)

_PER = r" ?(?:/|per|pro|par) ?"
_MONEY = r"(?:[€$£]|euros?|eur|usd|gbp|chf|[nsd][oek]k|pln|czk|huf|ron|kr|price|preis|prix)"
_CENTS = r"(?:c|ct|cts|cents?|(?:eur|euro|€) ?(?:ct|cents?)|c€|¢|p|pence|[oøö]re|snt|rp|gr)"
_AREA = rf"(?:(?:{_PER}| ?)m\^?2| ?m\^?-2)"
_SPELLINGS = (
    (rf"(?:{_CENTS}{_PER}|(?:ct|cents?|[øö]re) )kwh", Unit("cents per kWh", PRICE, 0.01)),
    (rf"(?:\w*{_PER}|{_MONEY} ?)mwh", PER_MWH),
    (rf"(?:\w*{_PER}|{_MONEY} ?)kwh", Unit("per kWh", PRICE)),
    (rf"w{_AREA}", Unit("W/m2", IRRADIANCE)),
    (rf"kw{_AREA}", Unit("kW/m2", IRRADIANCE, 1e3)),
    (rf"wh{_AREA}", Unit("Wh/m2", IRRADIANCE, amount=True)),
    (rf"kwh{_AREA}", Unit("kWh/m2", IRRADIANCE, 1e3, amount=True)),
    (rf"mj{_AREA}", Unit("MJ/m2", IRRADIANCE, 1e6 / 3600, amount=True)),
    (r"j/cm\^?2", Unit("J/cm2", IRRADIANCE, 1e4 / 3600, amount=True)),
    (r"kwh/h|kw|kilowatts?", Unit("kW", POWER)),
    (r"mwh/h|mw", Unit("MW", POWER, 1e3)),
    (r"kwh", KWH),
    (r"mwh", Unit("MWh", POWER, 1e3, amount=True)),
    (r"wh", Unit("Wh", POWER, 1e-3, amount=True)),
    (r"w|watts?", Unit("W", POWER, 1e-3)),
    (
        r"\w*° ?f|deg ?f|fahrenheit|(?:air|temp\w*) f$",
        Unit("F", TEMPERATURE, 5 / 9, offset=-160 / 9),
    ),
    (r"kelvin", Unit("K", TEMPERATURE, offset=-273.15)),
    (r"\w*° ?c|deg ?c|celsius|^c$|(?:air|temp\w*) c$", Unit("C", TEMPERATURE)),
    (rf"(?:l|litres|liters)(?:{_PER}| )(?:h|hour)", Unit("l/h", WATER)),
    (rf"(?:l|litres|liters)(?:{_PER}| )min", Unit("l/min", WATER, 60)),
    (r"m3/h", Unit("m3/h", WATER, 1e3)),
    (r"^l$|litres|liters", Unit("l", WATER, amount=True)),
    (r"m3", Unit("m3", WATER, 1e3, amount=True)),
)
_PATTERNS = [(re.compile(rf"(?<!\w)(?:{text})(?!\w)"), unit) for text, unit in _SPELLINGS]
_FOREIGN = re.compile(r"\b(?:[km]?varh?|kvah?)\b|^(?:%|v|a|va|hz|m/s|h?pa|bar)$")
_PHASE = re.compile(r"[(\[][abc][)\]]")
FIGURE = re.compile(r"\d ?[kM]?W", re.IGNORECASE)
"""A rating or a total, as in "PV 10 kW", which does not give the unit of any values."""


def unit_in(text: str) -> Unit | None:
    """A unit in brackets counts first, since the name before it may hold a rating."""
    text = " ".join(text[:300].lower().replace("_", " ").split())
    text = re.sub(r"\b([km]) (wh?)\b|\b([km]?w)[ .·-](h)\b", r"\1\2\3\4", text)  # As in "kW h".
    # Beside a unit, (A) and (C) are phases and not amperes and degrees.
    if _PHASE.search(text) and not FIGURE.search(text) and (unit := unit_in(_PHASE.sub("", text))):
        return unit
    if words.TEMPERATURE.within(text):
        text = re.sub(r"[(\[]f[)\]]", "(°f)", re.sub(r"[(\[]k[)\]]", "(kelvin)", text))
    bracketed = re.findall(r"[(\[]([^()\[\]]*)[)\]]", text)
    for part in bracketed[::-1]:
        if unit := _spelt(part.strip()):
            return unit
    # A lone letter is a name, as in columns a, b and c, unless it is in brackets.
    return _spelt(text) if len(text) > 1 or text == "w" else None


def _spelt(text: str) -> Unit | None:
    unit = next((unit for pattern, unit in _PATTERNS if pattern.search(text)), None)
    foreign = _FOREIGN.search(text)
    return unit or (Unit(foreign[0], None) if foreign else None)


def quantity_named(text: str) -> Quantity | None:
    """What the words suggest where no unit is given."""
    if words.PRICE.within(text) or re.search(rf"(?<!\w){_MONEY}(?!\w)", text.lower()):
        return PRICE
    if words.IRRADIANCE.within(text):
        return IRRADIANCE
    return TEMPERATURE if words.TEMPERATURE.within(text) else None
