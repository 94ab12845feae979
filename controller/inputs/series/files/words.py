"""What the words of a header say, in the languages that exports commonly come in."""

import re
import unicodedata


def folded(text: str) -> str:
    """Without case, accents and punctuation, so that names compare as people would compare them."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(re.findall(r"[^\W_]+", plain))


class Words:
    def __init__(self, patterns: str) -> None:
        self._pattern = re.compile(rf"\b(?:{'|'.join(patterns.split())})\b")

    def within(self, text: str) -> bool:
        return bool(self._pattern.search(folded(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text))))


TIME = Words(r"time\w* date\w* datum data dato fecha day giorno tag zeit\w* tid\w* epoch unix")
START = Words(r"start\w* begin\w* from von fra fran van dal? dalle inizio debut desde")
END = Words(r"end ending ended ende until to bis til till tot fine fin hasta slutt?")
HOUR_NUMBER = Words(r"hours? hr he or[ae] hora heure stunde uur time timme period\w* quarter")
TOTAL = Words(r"total\w* sum summe somme gesamt totaal totalt average mean min max")
COUNTER = Words(r"counter cumul\w* kumul\w* index \w*stand \w*standen lettura meter\sreading")
PRICE = Words(r"\w*prices? \w*preis\w* prezz[io] prix \w*pris \w*prijs precios? spot pun")
IRRADIANCE = Words(r"irradia\w* \w*strahlung radiation ghi dni dhi poa")
TEMPERATURE = Words(r"temp temperatur\w*")
UNIT = Words(r"units? unite unita einheit eenheid enhet unidad uom")
ENERGY = Words(r"energ\w* \w*verbrauch \w*verbruik forbruk")
IDENTITY = Words(r"id \w*nummer number nr no \w*code ean nmi mpan pod prm serial status zahlpunkt")
REGISTER = Words(r"\w*levering [12]\s(?:8|29)\s\d")
"""Names that only a meter's energy has, such as the OBIS code 1.8.0."""
