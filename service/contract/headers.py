"""The Kafka headers that Aftershock writes on the events topic."""

from functools import lru_cache
from typing import Any

from ...state.days import zone_named
from .events import tidy

TIMEZONE = "aftershock-timezone"
"""The sender's suggestion for a new region's zone."""

ORIGIN = "aftershock-origin"
"""Aftershock wrote the record, so `fields` does not apply: `send`, `api`, or PARTITION:OFFSET of a forwarded one."""

TERRITORY = "aftershock-territory"
"""The record goes straight to this territory's partition, and not by way of its region's."""

_LONGEST = 4096


def headers_of(record: Any) -> dict[str, bytes]:
    return {name: value or b"" for name, value in record.headers or ()}


def hints(record: Any) -> tuple[str | None, str | None]:
    """The zone and the territory."""
    given = headers_of(record)
    return _hints(given.get(TIMEZONE, b"")[:_LONGEST], given.get(TERRITORY, b"")[:_LONGEST])


@lru_cache(maxsize=256)
def _hints(zone: bytes, territory: bytes) -> tuple[str | None, str | None]:
    name = tidy(territory.decode(errors="replace"))[:256].strip() or None
    try:
        return zone_named(zone.decode()).key if zone else None, name
    except ValueError:
        return None, name
