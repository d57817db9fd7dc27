"""The Kafka headers that Aftershock writes on the events topic."""

from typing import Any

from ...state.days import zone_named
from .events import tidy

TIMEZONE = "aftershock-timezone"
"""The sender's suggestion for a new region's zone."""

ORIGIN = "aftershock-origin"
"""Aftershock wrote the record, so `fields` does not apply: `send`, `api`, or PARTITION:OFFSET of a forwarded one."""

TERRITORY = "aftershock-territory"
"""The record goes straight to this territory's partition, and not by way of its region's."""


def headers_of(record: Any) -> dict[str, bytes]:
    return {name: value or b"" for name, value in record.headers or ()}


def timezone_hint(record: Any) -> str | None:
    try:
        return zone_named(value.decode()).key if (value := headers_of(record).get(TIMEZONE)) else None
    except ValueError:
        return None


def territory_hint(record: Any) -> str | None:
    return tidy(headers_of(record).get(TERRITORY, b"").decode(errors="replace"))[:256].strip() or None
