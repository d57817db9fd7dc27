"""A new region's history, on the wall clock: no day opens until it has all arrived."""

from ...state.incident import Incident
from ...state.region import Backfill, Header

QUIET_SECONDS = 30.0
"""A history is complete after this long a pause, if its end is not marked or it stops short of today."""

MARKED_END_SECONDS = 3.0
LONGEST_SECONDS = 600.0
"""The most that an unmarked history is waited for, and the longest pause in a marked one."""

DAYS_IN_ARREARS = 30


def begin(header: Header, now: float) -> None:
    header.backfill = Backfill(now, now + QUIET_SECONDS)


def prolong(header: Header, incident: Incident | None, now: float) -> None:
    """A marked history is still arriving until its end. An unmarked one is while events of earlier days are."""
    if header.backfill is None:
        return
    if header.declared.arriving is not None:
        header.backfill = Backfill(now, now + LONGEST_SECONDS)
    elif incident and incident.day < header.day:
        since = header.backfill.since
        header.backfill = Backfill(since, min(now + QUIET_SECONDS, since + LONGEST_SECONDS))


def marked_end(header: Header, now: float) -> None:
    if header.backfill:
        up_to_date = (header.declared.until or 0) >= header.day - 1
        header.backfill = Backfill(now, now + (MARKED_END_SECONDS if up_to_date else QUIET_SECONDS))


def end(header: Header, first_event_day: int | None) -> None:
    """Set the region back a month, so that the days up to today open with the whole history known."""
    header.live_from, header.backfill = header.day, None
    header.day = max(min(header.day, first_event_day or header.day), header.day - DAYS_IN_ARREARS - 1)
