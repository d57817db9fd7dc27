"""How much a region keeps: what is refused for a limit, and when old events expire."""

from datetime import date

from ...state.incident import Incident
from ...state.region import Region
from ..settings import Settings

EXPIRY_DAYS = 30


def why_too_old(region: Region, event_id: str, incident: Incident) -> str | None:
    """A new event from before what the region keeps could not be told from a repeat of an expired one."""
    if incident.day < region.header.kept_from and region.incidents.get(event_id, Incident) is None:
        return f"the region keeps events from {date.fromordinal(region.header.kept_from)} on"
    return None


def due_by_age(region: Region, settings: Settings) -> bool:
    return bool(settings.retention_days) and region.header.day % EXPIRY_DAYS == 0


def due_by_size(region: Region, settings: Settings) -> bool:
    return len(region.incidents) > settings.max_events


def expire(region: Region, settings: Settings) -> list[tuple[str, Incident]]:
    days = settings.retention_days
    return region.expire(region.header.day - days if days else 0, settings.max_events)
