"""A region's observation window and gaps, from what was declared and from the days of its events."""

from bisect import bisect_left

import msgspec
import numpy as np

from ...models.delays import LONGEST_DELAY
from ...state.coverage import FOREVER, STRAY_DAYS, Coverage, Span, implausible_silence, joined, leading_strays, without
from ...state.day_counts import DayCounts
from ...state.days import SECONDS_PER_DAY
from ...state.incident import Incident
from ...state.region import Region
from ..contract.controls import Control, Gap, HistoryBegins, HistoryEnds, Observation


class Window:
    """`events` counts every standing record by day, strays too."""

    def __init__(self, region: Region) -> None:
        self._region, self._header = region, region.header
        self.events = DayCounts()
        for _, incident in region.incidents.items(Incident):
            if not incident.retracted:
                self.events.add(incident.day, 1)

    def first_counted_day(self) -> int | None:
        at = bisect_left(self.events.days, self._header.counted_from)
        return self.events.days[at] if at < len(self.events.days) else None

    def strays(self) -> int:
        return sum(self.events[day] for day in self.events.event_days(0, self._header.counted_from))

    def has_events_far_ahead(self) -> bool:
        """On the events clock. Their year may be mistyped, so they make no strays of the others."""
        return bool(self.events.days) and self.events.days[-1] >= self._header.day + STRAY_DAYS

    def declare(self, **fields: object) -> None:
        self._header.declared = msgspec.structs.replace(self._header.declared, **fields)

    def take(self, control: Control) -> None:
        declared = self._header.declared
        if isinstance(control, HistoryBegins):  # Part of a history says little of strays, so the sender's word holds.
            observed_from = control.observed_from.toordinal() if control.observed_from else None
            self.declare(
                arriving=min(control.first.toordinal(), self.first_counted_day() or FOREVER),
                by=min(filter(None, (declared.by, observed_from)), default=None),
                earliest=min(control.first.toordinal(), declared.earliest or FOREVER),
                until=max(declared.until or 0, control.until.toordinal()),
            )
        elif isinstance(control, HistoryEnds):
            self.declare(arriving=None)
        elif isinstance(control, Observation):
            self.declare(start=control.first.toordinal() if control.first else None, by=None)
        elif isinstance(control, Gap):
            span = [control.span()]
            self.declare(gaps=without(declared.gaps, span) if control.undo else joined([*declared.gaps, *span]))

    def start_given(self, event_days: list[int]) -> int:
        """The first day that is not too early to count."""
        declared = self._header.declared
        if declared.start is not None:
            return declared.start
        inferred = declared.arriving or FOREVER
        if event_days and not declared.arriving:
            inferred = event_days[leading_strays(event_days, declared.gaps, declared.earliest)]
        return min(inferred, declared.by or FOREVER)

    def resolve(self) -> tuple[int, Coverage]:
        """What the header's `counted_from` and `coverage` should be."""
        header, days = self._header, self.events.days
        believable = self.events.event_days(0, header.day + STRAY_DAYS) if self.has_events_far_ahead() else days
        declared, start = header.declared, self.start_given(believable)
        strays = bisect_left(days, start) if start < FOREVER else 0
        since = max(start, header.kept_from) if start in (declared.start, declared.by) else None
        gaps = declared.gaps if declared.short_at is None else joined([*declared.gaps, *self._holes(start)])
        return days[strays - 1] + 1 if strays else 0, Coverage(since, gaps)

    def going_live(self) -> None:
        """Notice a history that stops short of today by more than the region's rate and usual delay explain."""
        header, first = self._header, self.first_counted_day()
        event_days, _, last = self.events.before(header.day + 1)
        if first is not None and event_days:
            end = max(last, header.declared.until or 0)
            if self._implausible(header.day - end - 1 - self._usual_delay(), first, end):
                self.declare(short_at=end)

    def _usual_delay(self) -> float:
        told = [one for _, one in self._region.incidents.items(Incident) if one.reported is not None]
        delays = [
            (one.known_at() - one.time) / SECONDS_PER_DAY for one in sorted(told, key=lambda one: one.time)[-200:]
        ]
        return max((delay for delay in delays if delay <= LONGEST_DELAY), default=0)

    def _implausible(self, silence: float, first: int, last: int) -> bool:
        """Going by the days from `first` to `last`."""
        event_days = self.events.before(last + 1)[0] - self.events.before(first)[0]
        return implausible_silence(silence, event_days, Coverage(gaps=self._header.declared.gaps).days(first, last + 1))

    def _holes(self, start: int) -> list[Span]:
        """Between a history that stopped short and the live feed: what further history has not filled is unknown."""
        header, days = self._header, self.events.days
        end, live_from = header.declared.short_at, header.live_from
        assert end is not None
        edges = [end, *days[bisect_left(days, end + 1) : bisect_left(days, live_from) + 1]]
        holes = []
        if len(edges) > 1:
            at = int(np.diff(edges).argmax())
            holes.append((edges[at] + 1, edges[at + 1]))
        if edges[-1] < live_from:
            holes.append((max(edges[-1], header.declared.until or 0) + 1, FOREVER))
        return [one for one in holes if self._implausible(min(one[1], live_from) - one[0], start, end)]
