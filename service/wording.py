"""Numbers in words that people act on."""

from collections.abc import Sequence
from datetime import date


def percent(p: float) -> str:
    """Never 0% or 100% for what is merely close."""
    return "<1%" if 0 < p < 0.005 else ">99%" if 0.995 <= p < 1 else f"{p:.0%}"


def counted(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'s' * (number != 1)}"


def fine_percent(p: float) -> str:
    """For small places, whose chances are all small."""
    return f"{p:.1%}" if 0.0005 <= p < 0.0295 else percent(p)


def called(region: str) -> str:
    """A bare number would be read as a count."""
    return f"Region {region}" if region.isdigit() else region


def spelled(day: date, *, year: bool = False) -> str:
    return f"{day:%a} {day.day} {day:%b}" + f" {day.year}" * year


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(items[:-1]), *items[-1:])))
