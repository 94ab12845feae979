"""Which of sorc's devices a unit's models make up, and how each is read and commanded."""

from collections.abc import Sequence
from dataclasses import replace

from controller.field.gateway.sunspec.chain import INVERTERS, METERS, Block, Found, Model
from controller.field.gateway.sunspec.drafts import Draft, Entry, entry

_REVERTS_AFTER_S = 60
_PV_PORT, _STORAGE_PORT = 0, 1
_WATTS = 1
"""As the mode of model 704's setpoint."""


class Unit:
    """The models that follow one common model."""

    def __init__(self, models: Sequence[Model]) -> None:
        self._models = {model.id: model for model in reversed(models) if model.words}
        common = self._block(1)
        self.title = " ".join(map(common.text, ("Mn", "Md", "Vr"))) if common else "unnamed"

    def drafts(self) -> list[Draft]:
        pv_power, battery_power = self._powers()
        drafts = [self._meter(meter)] if (meter := self._block(*METERS)) else []
        if pv_power:
            drafts.append(self._pv(pv_power))
        if battery_power:
            drafts.append(self._battery(battery_power, is_alone=not pv_power))
        return drafts

    @property
    def has_storage(self) -> bool:
        """An inverter that could take a battery lists the model with or without one."""
        return bool(self._level) and self._value((124, "WChaMax")) != 0

    @property
    def _level(self) -> Found | None:
        return self._point((124, "ChaState"), (713, "SoC"), (802, "SoC"))

    def _powers(self) -> tuple[list[Entry], list[Entry]]:
        """Of the PV and the battery. A hybrid's AC power is that of both."""
        total = _watts(self._block(*INVERTERS), "W")
        if not self.has_storage:
            return total, []
        strings = self._models[160].repeats if 160 in self._models else []
        taking, giving = (
            [s for s in strings if s.text("IDStr").startswith(w)] for w in ("StCha", "StDisCha")
        )
        if taking and giving:
            pv = [e for s in strings if s not in (*taking, *giving) for e in _watts(s, "DCW")]
            return pv, _watts(giving[0], "DCW") + _watts(taking[0], "DCW", negate=True)
        ports = self._models[714].repeats if 714 in self._models else []
        pv, stored = (
            [e for port in ports if port.value("PrtTyp") == kind for e in _watts(port, "DCW")]
            for kind in (_PV_PORT, _STORAGE_PORT)
        )
        if stored:
            return pv, stored
        if own := _watts(self._block(802), "W"):
            return total and total + _watts(self._block(802), "W", negate=True), own
        pv = pv or [e for string in strings for e in _watts(string, "DCW")]
        return pv, total and total + [replace(e, keys={**e.keys, "negate": True}) for e in pv]

    def _meter(self, meter: Block) -> Draft:
        read = {"power_kw": _watts(meter, "W")}
        for key, name in (("import_kwh", "TotWhImp"), ("export_kwh", "TotWhExp")):
            read[key] = entry(meter.point(name, even_if_empty=True), unit="Wh")
        sign = "Makers differ in the sign: import must be positive, or add negate = true."
        return Draft("meter", [self.title, sign], read)

    def _pv(self, power: list[Entry]) -> Draft:
        draft = Draft("pv", [self.title], {"power_kw": power})
        rated_w = self._value((121, "WMax"), (702, "WMax"), (120, "WRtg"), (702, "WMaxRtg"))
        for number, switch, timer in (
            (704, "WMaxLimPctEna", "WMaxLimPctRvrtTms"),
            (123, "WMaxLim_Ena", "WMaxLimPct_RvrtTms"),
        ):
            limit, mode = (self._point((number, name)) for name in ("WMaxLimPct", switch))
            if limit and mode and rated_w and not self.has_storage:
                draft.keys["max_kw"] = rated_w / 1000
                draft.notes.append("The limit is a percentage of max_kw, so leave that as it is.")
                write = {"power_kw": entry(limit, unit="%"), "mode": entry(mode)}
                return self._driven(draft, write, (number, timer), "WMaxLimPctEnaRvrt")
        why = "would hold the battery back too" if self.has_storage else "is not implemented"
        draft.notes.append(f"Only read: its power limit {why}.")
        return draft

    def _battery(self, power: list[Entry], *, is_alone: bool) -> Draft:
        read = {"power_kw": power, "level_kwh": entry(self._level, unit="%")}
        draft = Draft("battery", [self.title, "Discharging must be positive."], read)
        own = [(124, "WChaMax"), (702, "WMaxRtg"), (120, "WRtg")]
        ratings = {
            "capacity_kwh": [(713, "WHRtg"), (802, "WHRtg"), (120, "WHRtg")],
            "max_kw": [(702, "WDisChaRteMaxRtg"), (802, "WDisChaRteMax"), *own],
            "charge_kw": [(702, "WChaRteMaxRtg"), (802, "WChaRteMax"), *own],
        }
        for key, places in ratings.items():
            draft.keys[key] = next(filter(None, map(self._value, places)), 0) / 1000 or None
        setpoint, switch, kind = (self._point((704, n)) for n in ("WSet", "WSetEna", "WSetMod"))
        if setpoint and switch and is_alone:
            draft.notes.append("That a negative setpoint charges is unverified.")
            write = {"power_kw": entry(setpoint, unit="W"), "mode": entry(switch)}
            write["constants"] = entry(kind, value=_WATTS)
            return self._driven(draft, write, (704, "WSetRvrtTms"), "WSetEnaRvrt")
        if window := self._window():
            draft.notes.append("Its two limits are closed on one power, which is unverified.")
            return self._driven(draft, window, (124, "InOutWRte_RvrtTms"))
        draft.notes.append("Only read: it has no setpoint of its own.")
        return draft

    def _window(self) -> dict[str, list[Entry]]:
        names = ("WChaMax", "OutWRte", "InWRte", "StorCtl_Mod")
        whole, out, into, mode = (self._point((124, name)) for name in names)
        if not (whole and out and into and mode):
            return {}
        keys = {"unit": "%", "release": 100, "percent_of": Entry(whole, {"unit": "W"})}
        return {
            "power_kw": entry(out, **keys) + entry(into, **keys, negate=True),
            "mode": entry(mode, codes=dict.fromkeys(("positive", "zero", "negative"), 3)),
            "constants": entry(self._point((124, "ChaGriSet")), value=1, release=0),
        }

    def _driven(
        self,
        draft: Draft,
        write: dict[str, list[Entry]],
        timer: tuple[int, str],
        fallback: str = "",
    ) -> Draft:
        """`fallback` names the switch that takes the place of the mode when the timer runs out."""
        constants = write.setdefault("constants", [])
        if found := self._point(timer):
            constants += entry(self._point((timer[0], fallback)), value=0, persistent=True)
            constants += entry(found, value=_REVERTS_AFTER_S, persistent=True)
            draft.keys["reverts_after"] = f"{_REVERTS_AFTER_S}s"
            draft.notes.append(
                "If the gateway dies, its revert timer returns it to its own control."
            )
        else:
            draft.notes.append("If the gateway dies, it keeps its last setpoint.")
        draft.write = write
        return draft

    def _block(self, *numbers: int) -> Block | None:
        return next((self._models[each].fixed for each in numbers if each in self._models), None)

    def _point(self, *places: tuple[int, str]) -> Found | None:
        """The first of these that is implemented."""
        found = (block.point(name) for number, name in places if (block := self._block(number)))
        return next(filter(None, found), None)

    def _value(self, *places: tuple[int, str]) -> float | None:
        return found.value if (found := self._point(*places)) else None


def _watts(block: Block | None, name: str, **keys: object) -> list[Entry]:
    return entry(block.point(name, even_if_empty=True) if block else None, unit="W", **keys)
