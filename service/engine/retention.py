"""How much a region keeps: what is refused for a limit, and which days expire."""

from datetime import date

from ...state.day_counts import DayCounts
from ...state.incident import Incident
from ...state.region import Region
from ..contract.messages import Reason
from ..settings import Settings

EXPIRY_DAYS = 30


class Retention:
    """Days expire whole. It counts records, since a retraction takes as much room as the event did."""

    def __init__(self, region: Region, settings: Settings) -> None:
        self._region, self._most, self._days = region, settings.max_events, settings.retention_days
        self._records = DayCounts()
        for _, incident in region.incidents.items(Incident):
            self._records.add(incident.day, 1)

    def replaced(self, old: Incident | None, new: Incident | None) -> None:
        if old is None or new is None or old.day != new.day:
            if new:
                self._records.add(new.day, 1)
            if old:
                self._records.add(old.day, -1)

    def refusal(self, new: Incident) -> tuple[Reason, str] | None:
        """For an id that the region does not hold. One from before what it keeps could be a repeat."""
        if new.day < self._region.header.kept_from:
            return "expired", f"the region keeps events from {date.fromordinal(self._region.header.kept_from)} on"
        if self._records[new.day] >= self._most:
            return "limit", f"that day alone already has max_events, {self._most}"
        return None

    def cutoff_by_age(self) -> int | None:
        """The first day to keep, if it is time to look."""
        today = self._region.header.day
        return today - self._days if self._days and today % EXPIRY_DAYS == 0 else None

    def cutoff_by_size(self, newest_event_day: int) -> int | None:
        """Past `max_events`, go down to nine tenths of it; but keep any day without which less than half is left."""
        left, first = len(self._region.incidents), None
        if left > self._most:
            for day in self._records.days:
                spare = left - self._records[day] >= self._most / 2
                if left <= self._most * 9 // 10 or not spare or day >= min(newest_event_day, self._region.header.day):
                    break
                left, first = left - self._records[day], day + 1
        return first
