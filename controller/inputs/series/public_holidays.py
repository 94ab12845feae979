"""Which dates are holidays."""

from calendar import monthrange
from datetime import date, timedelta
from functools import lru_cache

from controller.runtime.calendar_keys import Holidays
from controller.runtime.errors import InputError, suggestion


@lru_cache(maxsize=1024)
def holidays_in(year: int, holidays: Holidays) -> frozenset[date]:
    """Raises `InputError` for a country or a region that is not known."""
    dates = {day for day in holidays.dates if day.year == year}
    dates |= {date(year, m, day) for m, day in holidays.yearly if day <= monthrange(year, m)[1]}
    if holidays.from_easter:
        from dateutil.easter import easter  # type: ignore[import-untyped]

        dates |= {easter(year) + timedelta(days) for days in holidays.from_easter}
    return frozenset(dates.union(*(_of_region(year, region) for region in holidays.regions)))


def _of_region(year: int, region: str) -> set[date]:
    import holidays

    country, _, part = region.partition("-")
    try:
        whole = holidays.country_holidays(country.upper(), years=year)
    except NotImplementedError:
        raise InputError(
            f'{country!r} is not a country whose holidays are known; give its code, like "IT", '
            "or list the dates"
        ) from None
    if not part:
        return set(whole)
    parts = {name.upper(): name for name in whole.subdivisions}
    if part.upper() not in parts:
        cure = suggestion(part, parts) if parts else "give the country alone"
        raise InputError(f"{country} has no region {part!r}; {cure}")
    return set(holidays.country_holidays(country.upper(), parts[part.upper()], years=year))
