"""A new region's history, on the wall clock: no day opens until it has all arrived."""

from ...state.incident import Incident
from ...state.region import Backfill, Header, Region

QUIET_SECONDS, LONGEST_SECONDS = 3.0, 600.0
DAYS_IN_ARREARS = 30


def begin(header: Header, now: float) -> None:
    header.backfill = Backfill(now, now + QUIET_SECONDS)


def prolong(header: Header, incident: Incident, now: float) -> None:
    """An event of an earlier day shows that the history is still arriving."""
    if (backfill := header.backfill) and incident.day < header.day:
        header.backfill = Backfill(backfill.since, min(now + QUIET_SECONDS, backfill.since + LONGEST_SECONDS))


def end(region: Region) -> None:
    """Set the region back a month, so that the days up to today open with the whole history known."""
    days = [incident.day for _, incident in region.incidents.items(Incident) if not incident.retracted]
    header = region.header
    header.live_from = header.day
    header.day, header.backfill = max(min([header.day, *days]), header.day - DAYS_IN_ARREARS - 1), None
