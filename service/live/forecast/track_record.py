"""The daily forecasts that were published, and how they did. The worker and `backtest` both score with this."""

import math
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from ....models import counts, levels, scoring
from ....state.coverage import FOREVER, SETTLED, Coverage
from ....state.day_counts import DayCounts
from ....state.table import Slot, Slots, Table
from ...contract.messages import Skill

SKILL_DAYS, FEWEST_SKILL_DAYS = 365, 60
SPANS = (1, 7, 30)
COUNT_SPANS = levels.HORIZONS[1:]

_GRAIN = 2**40  # The running gain is a whole number of these parts, so that taking a day out undoes it exactly.


class Published(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """What is kept of a daily forecast. `within` and `intervals` go with `SPANS`.

    `sizes` is the count's distribution on an event day: (s,) for zeta, or (m, k). `s` is the reference's. `totals`
    has the mean and size for each of `COUNT_SPANS`. It is `trusted` if its status was ok.
    """

    day: int
    within: tuple[float, float, float]
    p_constant: float
    p_normal: float
    wait: float | None
    intervals: tuple[tuple[int, int], ...]
    sizes: tuple[float, ...]
    s: float
    totals: tuple[tuple[float, float], ...] = ()
    trusted: bool = False

    @property
    def p_event(self) -> float:
        return self.within[0]

    def count_gain(self, count: int) -> float:
        """This day's term of G^c."""
        if not count or not self.sizes:
            return 0.0
        first, *rest = self.sizes
        ours = counts.NegativeBinomial(first, rest[0], truncated=True) if rest else counts.Zeta(first)
        return ours.log_pmf(count) - counts.Zeta(self.s).log_pmf(count)


PUBLISHED = Slots("forecast:day:", Published)
COUNTS = Slots("forecast:count:", int)
KNOWN = Slot("forecast:known", Coverage)
"""Which of those days can be scored; absent while all can."""


def constant_rate(event_days: Any, days: Any) -> Any:
    """The share of all days so far that had an event, kept off 0 and 1."""
    return (event_days + 0.5) / (days + 1)


def published_in(stored: Table) -> list[Published]:
    return sorted(PUBLISHED.values(stored), key=lambda one: one.day)


class TrackRecord:
    """A late or retracted event changes how a past forecast scores, and never the forecast.

    A day is scored once nearly all its reports should be in, and not at all if it was not observed.
    """

    def __init__(self, stored: Table, days: DayCounts, today: int, kept: int) -> None:
        self._stored, self._days, self._today, self._kept = stored, days, today, kept
        self._gains: dict[int, int] = {}
        self._total = 0
        self._known = Coverage()

    def start_over(self, known: Coverage) -> None:
        """After a restart, or a change in what was observed."""
        self._cover(known)
        self._gains, self._total = {}, 0
        for one in published_in(self._stored):
            if one.day < self._today - self._kept:
                PUBLISHED[one.day].discard(self._stored)
            self.rescore(one.day)
        counted = {int(day) for day, _ in COUNTS.items(self._stored)}
        for day in counted.union(self._days.event_days(self._today - self._kept, FOREVER)):
            self.recount(day)

    def follow(self, known: Coverage) -> None:
        """More of the recent days may be in."""
        if known != self._known:
            first = min(self._known.complete_before, known.complete_before)
            self._cover(known)
            for day in range(first, self._today):
                self.rescore(day)

    def _cover(self, known: Coverage) -> None:
        self._known = known
        if known == Coverage():
            KNOWN.discard(self._stored)
        elif known != KNOWN.get(self._stored):
            KNOWN.set(self._stored, known)

    def add(self, forecast: Published) -> None:
        PUBLISHED[forecast.day].set(self._stored, forecast)

    def open_day(self, day: int) -> None:
        self._today = day
        PUBLISHED[day - self._kept - 1].discard(self._stored)
        COUNTS[day - self._kept - 1].discard(self._stored)
        self.rescore(day - 1)
        self.rescore(day - SKILL_DAYS - 1)

    def recount(self, day: int) -> None:
        """Keep the day's count beside its forecast, for readers that have only Redis."""
        slot, count = COUNTS[day], self._days[day]
        if day < self._today - self._kept or not count:
            slot.discard(self._stored)
        elif slot.get(self._stored) != count:
            slot.set(self._stored, count)

    def rescore(self, day: int) -> None:
        self._total -= self._gains.pop(day, 0)
        scored = self._today - SKILL_DAYS <= day < self._today and self._known.share(day) >= SETTLED
        if scored and (one := PUBLISHED[day].get(self._stored)):
            ours, theirs = (one.p_event, one.p_constant) if self._days[day] else (1 - one.p_event, 1 - one.p_constant)
            self._gains[day] = round(_GRAIN * math.log(max(ours, 1e-12) / theirs))
            self._total += self._gains[day]

    def skill(self) -> Skill:
        days = len(self._gains)
        return Skill(days, self._total / _GRAIN, self._total > 0 if days >= FEWEST_SKILL_DAYS else None)


class Outcomes:
    """Forecasts of one or more regions, each beside what followed."""

    def __init__(self) -> None:
        self.forecasts: list[Published] = []
        self.totals: list[list[float]] = []  # Over each span; NaN where it has not ended, or has an unknown day.
        self.waits: list[float] = []  # NaN where no event has come yet, or an unknown day came first.
        self._counted: dict[int, list[NDArray[np.float64]]] = {span: [] for span in COUNT_SPANS}

    def add(self, forecasts: Sequence[Published], days: DayCounts, stop: int, known: Coverage) -> "Outcomes":
        """Days from `stop` on have not closed."""
        closed = [one for one in forecasts if one.day < stop and known.share(one.day) >= SETTLED]
        if closed:
            first, at = closed[0].day, np.array([one.day - closed[0].day for one in closed])
            series = np.pad(days.series(first, stop), (0, SPANS[-1]))
            unknown = np.pad(known.shares(first, stop), (0, SPANS[-1])) < SETTLED
            running, holes = (np.concatenate(([0], daily.cumsum())) for daily in (series, unknown))
            totals = [np.where(holes[at + n] > holes[at], np.nan, running[at + n] - running[at]) for n in SPANS]
            ends = np.flatnonzero((series > 0) | unknown)
            end = ends[np.searchsorted(ends, at)]
            self.forecasts += closed
            self.totals += np.column_stack(totals).tolist()
            self.waits += np.where(unknown[end], np.nan, end - at + 1).tolist()
            self._add_counts([one for one in closed if one.totals], days, stop, known)
        return self

    def _add_counts(self, forecasts: Sequence[Published], days: DayCounts, stop: int, known: Coverage) -> None:
        """Rows of the count, our mean and size, and the mean of the last four weeks' observed days."""
        if not forecasts:
            return
        first = forecasts[0].day - 28
        at, stated = np.array([one.day - first for one in forecasts]), np.array([one.totals for one in forecasts])
        seen = known.shares(first, stop) >= SETTLED
        seen[: max((known.since or days.before(stop)[1]) - first, 0)] = False
        running, observed = (np.append(0, daily.cumsum()) for daily in (days.series(first, stop) * seen, seen))
        rate = (running[at] - running[at - 28]) / np.maximum(observed[at] - observed[at - 28], 1)
        for column, span in enumerate(COUNT_SPANS):
            ends = np.minimum(at + span, len(seen))
            rows = np.column_stack((running[ends] - running[at], stated[:, column], span * rate))
            self._counted[span].append(rows[observed[ends] - observed[at] == span])

    def count_scores(self) -> dict[str, Any]:
        """By span. The four-week mean is scored as a Poisson forecast."""
        found = {}
        for span, parts in self._counted.items():
            if parts and len(rows := np.concatenate(parts)):
                y, m, k, rival = rows.T
                held = (scoring.count_cdf(y, m, k) >= 0.05) & (scoring.count_cdf(y - 1, m, k) < 0.95)
                ours, theirs = (
                    {"error": float(np.abs(y - mean).mean()), "crps": float(scoring.count_crps(y, mean, size).mean())}
                    for mean, size in ((m, k), (np.maximum(rival, 1e-9), 1e6))
                )
                found[str(span)] = {"spans": len(y), **ours, "coverage": float(held.mean()), "four_week_mean": theirs}
        return found

    def scores(self, *, with_counts: bool = True) -> dict[str, Any]:
        """Needs at least one closed day."""
        totals, within = np.array(self.totals), np.array([one.within for one in self.forecasts])
        happened, p = totals[:, 0] > 0, within[:, 0]
        bins = scoring.reliability(p, happened)
        constant = scoring.log_scores([one.p_constant for one in self.forecasts], happened)
        coverage, survival = {}, {}
        for column, span in enumerate(SPANS):
            ended = ~np.isnan(totals[:, column])
            if ended.any():
                low, high = np.array([one.intervals[column] for one in self.forecasts])[ended].T
                total, chance = totals[ended, column], within[ended, column]
                coverage[str(span)] = float(np.mean((low <= total) & (total <= high)))
                survival[str(span)] = {
                    "forecast": float(1 - chance.mean()),
                    "observed": float(np.mean(total == 0)),
                    "brier": float(np.mean((chance - (total > 0)) ** 2)),
                }
        waits = [
            (one.wait, wait) for one, wait in zip(self.forecasts, self.waits, strict=True) if one.wait and wait > 0
        ]
        return {
            "days": len(p),
            "event_days": int(happened.sum()),
            "gain": float((scoring.log_scores(p, happened) - constant).sum()),
            "count_gain": math.fsum(
                one.count_gain(int(y)) for one, y in zip(self.forecasts, totals[:, 0], strict=True)
            ),
            "brier": float(np.mean((p - happened) ** 2)),
            "calibration": bins,
            "calibration_error": sum(one.n * abs(one.forecast - one.observed) for one in bins) / len(p),
            "coverage": coverage,
            "survival": survival,
            "counts": self.count_scores() if with_counts else {},
            "wait": dict(zip(("forecast", "observed"), np.mean(waits, axis=0).tolist(), strict=True))
            if waits
            else None,
        }
