"""Working fluids, by the names that people write."""

import difflib
import functools
import re

from solver.thermo.properties import Fluid

MAIN_PAPER_FLUIDS = (
    "Ethanol",
    "Methanol",
    "Cyclohexane",
    "R134a",
    "R141b",
    "RC318",
    "R114",
    "R113",
    "R32",
)
"""Cordieri, Bordin and Mishra, Table 4."""

LOW_GWP_FLUIDS = ("R1234yf", "R1234ze(E)", "R1243zf", "R513A", "R515A")
"""The replacements for R134a of Ancona et al. (2022), section 2.8."""

_BLENDS = {
    "R513A": (("R1234yf", 0.56), ("R134a", 0.44)),
    "R515A": (("R1234ze(E)", 0.88), ("R227ea", 0.12)),
}
"""Shares by mass, the largest first."""

_USUAL = (*MAIN_PAPER_FLUIDS, "R245fa", *LOW_GWP_FLUIDS)


def fluid_name(written: str) -> str:
    """The one spelling of a fluid's name. Case, spaces, hyphens and brackets do not matter."""
    key = _key(written)
    if name := _usual_names().get(key) or _all_names().get(key):
        return name
    for names in (_usual_names(), _all_names()):
        if nearest := difflib.get_close_matches(key, names, n=1, cutoff=0.75):
            raise ValueError(f"unknown fluid {written!r}; did you mean {names[nearest[0]]}?")
    raise ValueError(
        f"unknown fluid {written!r}; use one of {', '.join(_USUAL)} or a pure fluid of CoolProp"
    )


def working_fluid(written: str) -> Fluid:
    name = fluid_name(written)
    return Fluid(name, _BLENDS.get(name, ((_coolprop_name(name), 1.0),)))


def _key(name: str) -> str:
    return re.sub(r"[\s\-_()]", "", name).lower()


def _coolprop_name(name: str) -> str:
    return "CycloHexane" if name == "Cyclohexane" else name


@functools.cache
def _usual_names() -> dict[str, str]:
    """Known without loading CoolProp. In the trade, R1234ze means the E isomer."""
    return {_key(name): name for name in _USUAL} | {"r1234ze": "R1234ze(E)"}


@functools.cache
def _all_names() -> dict[str, str]:
    from CoolProp import CoolProp

    names: dict[str, str] = {}
    for name in sorted(CoolProp.get_global_param_string("fluids_list").split(",")):
        if CoolProp.get_fluid_param_string(name, "pure") == "true":
            for alias in (name, *CoolProp.get_aliases(name)):
                names.setdefault(_key(alias), _usual_names().get(_key(name), name))
    names.pop("", None)
    return names
