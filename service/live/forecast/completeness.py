"""A region's reporting delays, and what they say of its recent days."""

from datetime import date

import msgspec
import numpy as np

from ....models import delays
from ....state.coverage import Coverage
from ....state.day_counts import DayCounts
from ....state.days import day_of
from ....state.event_rows import EventRows
from ....state.incident import Incident
from ....state.region import Region
from ...contract.messages import RecentDay

FITTED_REPORTS = 2000
LISTED_GAP_DAYS = 14

_COMPLETE, _LEAST_SHARE = 0.999, 0.001  # A share of exactly 0 would be a gap, whose events are ignored.
_LEVEL_HALF_LIFE, _LEVEL_SHAPE, _WEEKDAY_PRIOR = 21, 8.0, 20.0


class ReportDelays:
    """Learnt afresh each day, from the incidents that were reported before it began."""

    def __init__(self, region: Region) -> None:
        self._region = region
        self._reports, self._late = EventRows(1), 0
        self._fitted: tuple[int, delays.Params] | None = None
        self._final = False  # All reports are old enough that only a new one can change the fit.
        self._known: dict[int, Coverage] = {}

    def change(self, event_id: str, incident: Incident, sign: int) -> None:
        if incident.reported is not None:
            reported = day_of(incident.known_at(), self._region.zone)
            self._reports.change(incident.day, event_id, (reported,), sign)
            self._late += sign * (reported > incident.day)
            self._final = False
            if self._fitted and reported < self._fitted[0]:
                self.forget()

    def forget(self) -> None:
        self._fitted, self._known = None, {}

    def known(self, day: int) -> Coverage:
        """What is in as the open day or the next begins. A day that opens in arrears has all that is in by now."""
        header = self._region.header
        if not self._late:
            return header.coverage
        today, day = max(header.day, header.live_from), max(day, header.live_from)
        if self._fitted is None or self._fitted[0] != today:
            self._fitted, self._known = (
                (today, self._fitted[1] if self._fitted and self._final else self._fit(today)),
                {},
            )
        if day not in self._known:
            shares = np.maximum(delays.completeness(self._fitted[1], day), _LEAST_SHARE).round(4)
            recent = tuple(shares[np.logical_or.accumulate(shares < _COMPLETE)].tolist())
            self._known[day] = msgspec.structs.replace(header.coverage, today=day if recent else 0, recent=recent)
        return self._known[day]

    def _fit(self, today: int) -> delays.Params:
        days, reported = self._reports.rows[: self._reports.before(today)][-FITTED_REPORTS:].T
        params = delays.fit(days, reported, today=today).params
        self._final = today > max(self._reports.keys[-1][0] + len(params.hazards[0]), reported.max(initial=0))
        return params


def recent_days(counts: DayCounts, known: Coverage, first: int, day: int) -> list[RecentDay]:
    """What is missing of a day is estimated from the level of late, the weekday, and the day's own count so far."""
    if not (known.gaps or known.recent):
        return []
    in_gaps = [max(start, day - LISTED_GAP_DAYS) for start, stop in known.gaps if stop > day - LISTED_GAP_DAYS]
    start = max(min([known.complete_before, *in_gaps]), first)
    if start >= day:
        return []
    last_seen = min([day, *(begins for begins, stop in known.gaps if stop >= day)])
    since = max(first, min(start, last_seen) - 364)
    days, reported, shares = np.arange(since, day), counts.series(since, day), known.shares(since, day)
    seen = reported * (shares > 0)
    usual = max(seen.sum(), 0.5) / max(shares.sum(), 1)
    by_weekday = (np.bincount(days % 7, seen, 7) + _WEEKDAY_PRIOR) / (
        usual * np.bincount(days % 7, shares, 7) + _WEEKDAY_PRIOR
    )
    fading = 0.5 ** (np.maximum(last_seen - days, 0) / _LEVEL_HALF_LIFE)
    rates = by_weekday[days % 7] * (fading @ seen + 1) / (fading @ (shares * by_weekday[days % 7]) + 1 / usual)
    missing = (1 - shares) * rates * (_LEVEL_SHAPE + seen) / (_LEVEL_SHAPE + shares * rates)  # Gamma-Poisson.
    estimated = np.maximum(seen + missing, reported).round(3)
    listed = (column[start - since :].tolist() for column in (days, shares, reported, estimated))
    return [RecentDay(date.fromordinal(one), share, int(n), mean) for one, share, n, mean in zip(*listed, strict=True)]
