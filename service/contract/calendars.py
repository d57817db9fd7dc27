"""Public holidays by country and subdivision, and a user's own dates."""

from collections.abc import Mapping
from datetime import date
from functools import lru_cache


@lru_cache(maxsize=1024)
def _holidays(code: str, year: int) -> dict[date, tuple[str, ...]]:
    import holidays  # Slow to import, and most deployments name no calendar.

    country, _, subdivision = code.partition("-")
    try:  # Names are stored with their weights, so they must not follow the machine's language.
        language = holidays.country_holidays(country.upper()).default_language
        found = holidays.country_holidays(country.upper(), subdivision or None, year, language=language)
        if "en_US" in found.supported_languages:
            found = holidays.country_holidays(country.upper(), subdivision or None, year, language="en_US")
    except NotImplementedError:
        raise ValueError(f"there are no holidays for {code!r}; give a code such as US, US-NY or NG") from None
    return {day: tuple(found.get_list(day)) for day in found}


def require_calendar(code: str | None, dates: Mapping[str, str]) -> None:
    if code:
        _holidays(code, 2020)
    for text in dates:
        try:
            date.fromisoformat(text if len(text) > 5 else f"2000-{text}")
        except ValueError:
            raise ValueError(f"{text!r} is no date; write 2024-08-26, or 08-26 for every year") from None


def names_of(day: date, code: str | None, dates: Mapping[str, str]) -> tuple[str, ...]:
    own = [dates[text] for text in (day.isoformat(), day.isoformat()[5:]) if text in dates] if dates else ()
    return (*(_holidays(code, day.year).get(day, ()) if code else ()), *own)
