"""Shifts as the settings give them: a name, and local hours that may cross midnight."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

DEFAULT_SHIFTS = {"day": "06-14", "evening": "14-22", "night": "22-06"}

_HOURS = re.compile(r"\s*([01]?\d|2[0-4])(?::([0-5]\d))?\s*[-–]\s*([01]?\d|2[0-4])(?::([0-5]\d))?\s*")


class Hours(NamedTuple):
    """In hours from the midnight before it starts, so `end` may be over 24."""

    name: str
    start: float
    end: float


@lru_cache(maxsize=64)
def _parsed(name: str, text: str) -> Hours:
    if not (match := _HOURS.fullmatch(text)):
        raise ValueError(f"shifts: {text!r} is no span of hours; write 22-06 or 22:30-06:30")
    start, end = ((int(match[at]) + int(match[at + 1] or 0) / 60) % 24 for at in (1, 3))
    return Hours(name, start, end + 24 * (end <= start))


def hours_of(shifts: Mapping[str, str]) -> list[Hours]:
    """In the order of their starts."""
    return sorted((_parsed(*one) for one in shifts.items()), key=lambda one: one.start)
