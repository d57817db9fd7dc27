"""Events per local day."""

from bisect import bisect_left, insort

import numpy as np
from numpy.typing import NDArray


class DayCounts:
    """`days` lists the event days in order."""

    def __init__(self) -> None:
        self._counts: dict[int, int] = {}
        self.days: list[int] = []

    def __getitem__(self, day: int) -> int:
        return self._counts.get(day, 0)

    def add(self, day: int, count: int) -> int:
        """Add `count`, which may be negative. Return 1 if the day became an event day, -1 if it ceased to be."""
        before = self[day]
        self._counts[day] = after = before + count
        if not after:
            del self._counts[day]
            del self.days[bisect_left(self.days, day)]
        elif not before:
            insort(self.days, day)
        return bool(after) - bool(before)

    def before(self, day: int) -> tuple[int, int, int]:
        """The number of event days before `day`, and the first and last of them (`day` if there are none)."""
        n = bisect_left(self.days, day)
        return (n, self.days[0], self.days[n - 1]) if n else (0, day, day)

    def event_days(self, first: int, stop: int) -> list[int]:
        return self.days[bisect_left(self.days, first) : bisect_left(self.days, stop)]

    def series(self, first: int, stop: int) -> NDArray[np.float64]:
        """The counts of consecutive days, up to but without `stop`."""
        series, days = np.zeros(max(stop - first, 0)), self.event_days(first, stop)
        series[np.array(days, dtype=int) - first] = [self._counts[day] for day in days]
        return series
