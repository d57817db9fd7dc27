"""Which region's day ends next."""

import heapq
import math

from ...state.days import start_of
from ...state.region import Region


def next_change(region: Region) -> float:
    """When the region's backfill ends, or else its open day."""
    header = region.header
    if header.backfill:
        return header.backfill.until
    return min(start_of(header.day + 1, region.zone), header.wake or math.inf)


class DaySchedule:
    """Regions in the order of their next change, then of their names."""

    def __init__(self) -> None:
        self._heap: list[tuple[float, str]] = []
        self._due: dict[str, float] = {}  # An entry of the heap that is not here is out of date.

    def add(self, region: Region) -> None:
        """Call it again if the change comes sooner. If it comes later, the region is merely looked at too early."""
        due = next_change(region)
        if not region.header.retired and due < self._due.get(region.name, math.inf):
            self._due[region.name] = due
            heapq.heappush(self._heap, (due, region.name))

    def remove(self, region: Region) -> None:
        self._due.pop(region.name, None)

    def take_due(self, now: float) -> str | None:
        while self._heap and self._heap[0][0] <= now:
            due, name = heapq.heappop(self._heap)
            if self._due.get(name) == due:
                del self._due[name]
                return name
        return None
