"""The energy that passes a meter between readings: its counters, held against its power.

The counters decide as long as the power can explain them. They may also glitch, be reset or
replaced, or stand still, and then the power fills in.
"""

from dataclasses import dataclass
from typing import NamedTuple

Pair = tuple[float, float]
"""Import and export."""

_OVER_POWER, _ROUNDING_KWH = 3.0, 1.0
"""A counter may rise by that many times what the power shows, and by its last digit."""
_UNSEEN_AFTER_S, _MOST_UNSEEN_KW = 15.0, 1000.0
"""Between readings that are further apart, anything may have passed that the connection allows."""
_CONFIRMED_AFTER_S, _GIVEN_UP_AFTER_S = 20.0, 300.0
_STUCK_AFTER_S, _STUCK_ABOVE_KW, _STUCK_ABOVE_KWH = 300.0, 0.1, 0.1
_DENSE_WITHIN_S = 60.0
"""Readings that are further apart say too little about which way the power flowed between them."""
LONGEST_GUESS_S = 3600.0


class Energy(NamedTuple):
    kwh: Pair
    estimated: bool = False


@dataclass
class _Stretch:
    """What has happened since the counters were last believed."""

    explained_kwh: float = _ROUNDING_KWH
    unseen_s: float = 0.0
    still_s: float = 0.0
    has_gap: bool = False
    doubted_kwh: Pair | None = None
    """Values that the power cannot explain."""
    doubted_s: float = 0.0
    agreed_s: float = 0.0
    """For how long later values have agreed with those."""


@dataclass
class _Register:
    """The counter of one direction."""

    most_kw: float
    kwh: float = 0.0
    """Its last value that was believed."""
    ahead_kwh: float = 0.0
    """What has been booked beyond that, on the power's word."""
    unbooked_kwh: float = 0.0
    """What the power has shown on top."""
    leap_kwh: float = 0.0
    """The last rise that was believed though the power had not shown it."""
    skipped_kwh: float = 0.0
    """By how much the last new value that was not believed was off."""

    def judge(self, counted_kwh: float, stretch: _Stretch) -> tuple[float, bool]:
        """The energy behind a new value that has lasted, and whether the counter itself says so."""
        rise_kwh, by_power_kwh = counted_kwh - self.kwh, self.ahead_kwh + self.unbooked_kwh
        unseen_kwh = min(self.most_kw, _MOST_UNSEEN_KW) * stretch.unseen_s / 3600
        if 0 <= rise_kwh <= stretch.explained_kwh + unseen_kwh:
            self.leap_kwh = rise_kwh - by_power_kwh
            return rise_kwh, True
        if -_ROUNDING_KWH <= rise_kwh < 0 and counted_kwh > self.kwh / 2:
            return rise_kwh, True  # So small a fall is a glitch, or the end of one.
        if self.leap_kwh > _ROUNDING_KWH > abs(rise_kwh + self.leap_kwh - by_power_kwh):
            return rise_kwh, True  # It takes that leap back, so the leap was a glitch.
        off_kwh = stretch.explained_kwh + _ROUNDING_KWH
        if abs(rise_kwh + self.skipped_kwh - by_power_kwh) < min(
            abs(self.skipped_kwh) / 10, off_kwh
        ):
            rise_kwh, self.skipped_kwh = rise_kwh + self.skipped_kwh, 0.0
            return rise_kwh, True  # It is back where it would have been without a glitch.
        since_reset_kwh = stretch.explained_kwh + unseen_kwh * stretch.has_gap
        was_reset = counted_kwh < min(self.kwh / 2, since_reset_kwh)
        guessed_kwh = max(by_power_kwh, counted_kwh * was_reset)
        self.skipped_kwh = rise_kwh - guessed_kwh
        return guessed_kwh, False

    def book_by_power(self) -> float:
        kwh, self.unbooked_kwh = self.unbooked_kwh, 0.0
        self.ahead_kwh += kwh
        return kwh

    def believe(self, counted_kwh: float, risen_kwh: float) -> float:
        """What is new in a rise. If too much was booked ahead, later rises make up for it."""
        new_kwh = risen_kwh - self.ahead_kwh
        self.kwh, self.ahead_kwh, self.unbooked_kwh = counted_kwh, max(-new_kwh, 0.0), 0.0
        return max(new_kwh, 0.0)


class Counters:
    def __init__(self, range_kw: tuple[float, float], short_gap_s: float) -> None:
        self._registers = _Register(range_kw[1]), _Register(-range_kw[0])
        self._short_gap_s, self._stretch = short_gap_s, _Stretch()
        self._digit_kwh = _ROUNDING_KWH
        self._is_read = False

    @property
    def kwh(self) -> Pair | None:
        return (self._registers[0].kwh, self._registers[1].kwh) if self._is_read else None

    @property
    def ahead_kwh(self) -> Pair:
        return self._registers[0].ahead_kwh, self._registers[1].ahead_kwh

    def resume(self, counted_kwh: Pair | None, ahead_kwh: Pair = (0.0, 0.0)) -> None:
        self._is_read, self._stretch = counted_kwh is not None, _Stretch()
        for each, kwh, ahead in zip(self._registers, counted_kwh or (), ahead_kwh, strict=False):
            each.kwh, each.ahead_kwh = kwh, ahead

    def allow_for_lost_time(self) -> None:
        """The clock was set back at a moment that nobody knows, so any time may have passed."""
        self._stretch.unseen_s += LONGEST_GUESS_S

    def take(self, counted_kwh: Pair | None, powers_kw: Pair, gap_s: float) -> Energy | None:
        """The energy since the last that was returned. None while a later reading has to tell.

        `powers_kw` are those of the last reading and of this one.
        """
        stretch, most_kw = self._stretch, _OVER_POWER * max(abs(powers_kw[0]), abs(powers_kw[1]))
        if gap_s <= max(LONGEST_GUESS_S, self._short_gap_s):
            mean_kwh = sum(powers_kw) / 2 * gap_s / 3600
            self._registers[mean_kwh < 0].unbooked_kwh += abs(mean_kwh)
        stretch.explained_kwh += most_kw * gap_s / 3600
        stretch.unseen_s += gap_s if gap_s > _UNSEEN_AFTER_S else 0.0
        stretch.has_gap |= gap_s > self._short_gap_s
        if counted_kwh is None or (before_kwh := self.kwh) is None:
            energy = self._by_power(estimated=stretch.has_gap)
            if counted_kwh:
                self.resume(counted_kwh)
            return energy
        risen_kwh = counted_kwh[0] - before_kwh[0], counted_kwh[1] - before_kwh[1]
        spare_kwh = 0.0 if stretch.unseen_s else max(_ROUNDING_KWH - self._slack_kwh, 0.0)
        if min(risen_kwh) < 0 or max(risen_kwh) > stretch.explained_kwh - spare_kwh:
            return self._doubted(counted_kwh, most_kw, gap_s)
        stretch.doubted_kwh, stretch.doubted_s = None, 0.0
        if not any(risen_kwh):
            return self._standing_still(gap_s)
        self._digit_kwh = min(self._digit_kwh, *filter(None, risen_kwh))
        return self._moving(counted_kwh, risen_kwh, gap_s)

    @property
    def _slack_kwh(self) -> float:
        return max(2 * self._digit_kwh, _STUCK_ABOVE_KWH)

    def _moving(self, counted_kwh: Pair, risen_kwh: Pair, gap_s: float) -> Energy:
        """One register may be stuck although the other moves, as the power says it should."""
        way, still_s = int(risen_kwh[0] > 0), self._stretch.still_s
        other, moved = self._registers[way], self._registers[1 - way]
        missed_kwh = other.unbooked_kwh
        is_stuck = (
            not risen_kwh[way]
            and gap_s <= _DENSE_WITHIN_S
            and other.ahead_kwh + missed_kwh > self._slack_kwh
            and max(risen_kwh) < 2 * moved.unbooked_kwh + _STUCK_ABOVE_KWH / 2
        )
        for register, kwh in zip(self._registers, risen_kwh, strict=True):
            if still_s >= _STUCK_AFTER_S and 0 < kwh < register.ahead_kwh / 2:
                register.ahead_kwh = 0.0  # It goes on from where it stuck, and will not catch up.
        new_kwh = list(self._believe(counted_kwh, risen_kwh))
        if is_stuck:
            other.unbooked_kwh, self._stretch.still_s = missed_kwh, still_s + gap_s
            if self._stretch.still_s >= _STUCK_AFTER_S:
                new_kwh[way] = other.book_by_power()
        return Energy((new_kwh[0], new_kwh[1]), is_stuck and new_kwh[way] > 0)

    def _doubted(self, counted_kwh: Pair, most_kw: float, gap_s: float) -> Energy | None:
        """A glitch passes. New values that last are real if there was time for them to be."""
        stretch, agrees = self._stretch, False
        if first_kwh := stretch.doubted_kwh:
            stretch.doubted_s += gap_s
            stretch.agreed_s += gap_s
            apart_kwh = counted_kwh[0] - first_kwh[0], counted_kwh[1] - first_kwh[1]
            most_kwh = most_kw * stretch.agreed_s / 3600 + _ROUNDING_KWH
            agrees = min(apart_kwh) >= 0 and max(apart_kwh) <= most_kwh
        if not agrees:
            stretch.doubted_kwh, stretch.agreed_s = counted_kwh, 0.0
        if stretch.agreed_s < _CONFIRMED_AFTER_S:
            return self._by_power(estimated=True) if stretch.doubted_s > _GIVEN_UP_AFTER_S else None
        (imported, import_is_real), (exported, export_is_real) = (
            register.judge(kwh, stretch)
            for register, kwh in zip(self._registers, counted_kwh, strict=True)
        )
        new_kwh = self._believe(counted_kwh, (imported, exported))
        return Energy(new_kwh, bool(stretch.unseen_s) and not (import_is_real and export_is_real))

    def _standing_still(self, gap_s: float) -> Energy:
        stretch, (imported, exported) = self._stretch, self._registers
        # One long gap alone may be a jump of the clock.
        stretch.still_s += gap_s if gap_s <= self._short_gap_s else _STUCK_AFTER_S / 2
        missed_kwh = abs(
            imported.ahead_kwh + imported.unbooked_kwh - exported.ahead_kwh - exported.unbooked_kwh
        )
        idle_kwh = _STUCK_ABOVE_KW * stretch.still_s / 3600
        is_missing = missed_kwh > max(self._slack_kwh, idle_kwh)
        if is_missing and stretch.still_s >= _STUCK_AFTER_S:
            return self._by_power(estimated=True)
        return Energy((0.0, 0.0))

    def _by_power(self, *, estimated: bool) -> Energy:
        imported, exported = self._registers
        self._stretch.has_gap = False
        return Energy((imported.book_by_power(), exported.book_by_power()), estimated)

    def _believe(self, counted_kwh: Pair, risen_kwh: Pair) -> Pair:
        self._stretch = _Stretch()
        imported, exported = map(_Register.believe, self._registers, counted_kwh, risen_kwh)
        return imported, exported
