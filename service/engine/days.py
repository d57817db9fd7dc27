"""Which region's day ends next."""

import heapq

from ...state.days import start_of
from ...state.region import Region


def next_change(region: Region) -> float:
    """When the region's backfill ends, or else its open day."""
    header = region.header
    return header.backfill.until if header.backfill else start_of(header.day + 1, region.zone)


class DaySchedule:
    """Regions in the order of their next change, then of their names."""

    def __init__(self) -> None:
        self._heap: list[tuple[float, str]] = []

    def add(self, region: Region) -> None:
        heapq.heappush(self._heap, (next_change(region), region.name))

    def take_due(self, now: float) -> str | None:
        """Remove the first region that was due by `now` when it was added. Its backfill may have been prolonged."""
        return heapq.heappop(self._heap)[1] if self._heap and self._heap[0][0] <= now else None
