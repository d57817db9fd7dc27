"""Local days. A day is a `date` ordinal, and an instant is seconds since 1970 UTC."""

from datetime import date, datetime, time, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

SECONDS_PER_DAY = 86_400


def zone_named(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"unknown time zone {name!r}; use an IANA name such as America/New_York") from None


def day_of(instant: float, zone: tzinfo) -> int:
    return datetime.fromtimestamp(instant, zone).toordinal()


@lru_cache(maxsize=4096)
def start_of(day: int, zone: tzinfo) -> float:
    """The day's first instant, also where a clock change skips midnight or repeats it."""
    return datetime.combine(date.fromordinal(day), time(), zone).timestamp()


def fixed(local: datetime) -> datetime:
    """With a plain offset in place of its zone, as it will have once it has been stored."""
    return local.replace(tzinfo=timezone(local.utcoffset() or timedelta()))
