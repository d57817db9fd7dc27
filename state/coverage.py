"""Which of a region's days were observed, and how much of the latest has been reported. Unknown is not quiet."""

import math
from collections.abc import Iterable, Sequence
from datetime import date, tzinfo

import msgspec
import numpy as np
from numpy.typing import NDArray
from scipy.special import betaln

from .days import SECONDS_PER_DAY, start_of

Span = tuple[int, int]
"""Days from the first up to, but without, the second."""

FOREVER = date(9001, 1, 1).toordinal()
"""Where a span ends if its end is not known yet."""

SETTLED = 0.95
"""A day with this share of its reports in can be fitted and scored."""

STRAY_DAYS, _MOST_STRAY_DAYS = 180, 20
_SILENT_DAYS, _SILENT_CHANCE = 7, 1e-4


def joined(spans: Iterable[Span]) -> tuple[Span, ...]:
    """The same days, as few spans in order."""
    found: list[Span] = []
    for first, stop in sorted(span for span in spans if span[0] < span[1]):
        if found and first <= found[-1][1]:
            found[-1] = found[-1][0], max(stop, found[-1][1])
        else:
            found.append((first, stop))
    return tuple(found)


def without(spans: Iterable[Span], others: Iterable[Span]) -> tuple[Span, ...]:
    left = joined(spans)
    for start, end in others:
        left = joined(part for first, stop in left for part in ((first, min(stop, start)), (max(first, end), stop)))
    return left


def covers(spans: Iterable[Span], day: int) -> bool:
    return any(first <= day < stop for first, stop in spans)


def days_within(spans: Iterable[Span], first: int, stop: int) -> int:
    return sum(max(min(end, stop) - max(start, first), 0) for start, end in spans)


def leading_strays(
    event_days: Sequence[int], gaps: Sequence[Span] = (), begins: int | None = None, ratio: float = 25
) -> int:
    """How many of these sorted days lie too far before the rest to be part of the same record.

    They are few, and the silence after them is over half a year. It is also over `ratio` times the mean wait between
    the next hundred, unless a sender has said that the record `begins` there.
    """
    total = len(event_days)
    for count in range(min(max(3, total // 50), _MOST_STRAY_DAYS, total // 2), 0, -1):
        last, resumed = event_days[count - 1], event_days[count]
        if resumed - last > STRAY_DAYS and (silence := resumed - last - days_within(gaps, last, resumed)) > STRAY_DAYS:
            waits = np.minimum(np.diff(event_days[count : count + 100]), STRAY_DAYS)  # Another stray counts little.
            usual = (waits.sum() + 30) / (len(waits) + 1)  # One wait of 30 days is added, as there may be none.
            if resumed == begins or silence > ratio * usual:
                return count
    return 0


def implausible_silence(silence: float, event_days: int, days: float) -> bool:
    """After `event_days` in `days`. The chance is beta-binomial; 30 extra quiet days keep a young rate modest."""
    if silence < _SILENT_DAYS or not event_days:
        return False
    quiet = max(days - event_days, 0) + 30
    if silence * math.log1p(event_days / quiet) < -math.log(_SILENT_CHANCE):  # Likely enough even at a known rate.
        return False
    return bool(betaln(event_days, quiet + silence) - betaln(event_days, quiet) < math.log(_SILENT_CHANCE))


class Coverage(msgspec.Struct, frozen=True, omit_defaults=True):
    """No day before `since` or in `gaps` was observed. Without `since`, observation began with the first event.

    `recent` is the share that is in of each of the days just before `today`. Every other day is complete.
    """

    since: int | None = None
    gaps: tuple[Span, ...] = ()
    today: int = 0
    recent: tuple[float, ...] = ()

    @property
    def complete_before(self) -> int:
        return self.today - len(self.recent) if self.recent else FOREVER

    def in_gap(self, day: int) -> bool:
        return bool(self.gaps) and covers(self.gaps, day)

    def share(self, day: int) -> float:
        if day < (self.since or 0) or self.in_gap(day):
            return 0.0
        return self.recent[day - self.today] if self.complete_before <= day < self.today else 1.0

    def shares(self, first: int, stop: int) -> NDArray[np.float64]:
        shares = np.ones(max(stop - first, 0))
        if not (self.gaps or self.recent) and first >= (self.since or 0):
            return shares
        if (start := max(first, self.complete_before)) < (end := min(stop, self.today)):
            shares[start - first : end - first] = self.recent[start - self.complete_before : end - self.complete_before]
        for start, end in ((0, self.since or 0), *self.gaps):
            if end > first:
                shares[max(start - first, 0) : end - first] = 0
        return shares

    def days(self, first: int, stop: int) -> float:
        """The sum of `shares`, at a cost that does not grow with the span."""
        if not (self.gaps or self.recent):
            return max(stop - max(first, self.since or 0), 0)
        first = min(max(first, self.since or 0), stop)
        middle = min(max(first, self.complete_before), stop)
        whole = middle - first - days_within(self.gaps, first, middle)
        return whole + float(self.shares(middle, stop).sum()) if middle < stop else whole

    def settled_before(self, day: int) -> int:
        """The first day that is still waiting for many of its reports, or else `day`."""
        if not self.recent:
            return day
        return min([day, *(self.complete_before + at for at, share in enumerate(self.recent) if share < SETTLED)])

    def moved_up(self, times: NDArray[np.float64], end: float, zone: tzinfo) -> NDArray[np.float64]:
        """For models in continuous time, in days: cut the gaps out, by moving earlier times up toward `end`."""
        return sum((np.clip(stop - times, 0, stop - start) for start, stop in self._bounds(end, zone)), times)

    def close_up(self, rows: NDArray[np.float64], end: float, zone: tzinfo) -> NDArray[np.float64]:
        """The same for rows that begin with their time. Those in a gap are dropped."""
        for start, stop in self._bounds(end, zone):
            rows = rows[(rows[:, 0] < start) | (rows[:, 0] >= stop)]
        return np.column_stack((self.moved_up(rows[:, 0], end, zone), rows[:, 1:]))

    def _bounds(self, end: float, zone: tzinfo) -> list[list[float]]:
        return [[min(start_of(day, zone) / SECONDS_PER_DAY, end) for day in span] for span in self.gaps]
