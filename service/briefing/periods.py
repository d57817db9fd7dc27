"""What happened, whether it is more than noise, and how the forecasts of it did."""

from collections.abc import Mapping
from datetime import date, timedelta

import msgspec
import numpy as np

from ...models import change, scoring
from ...state.coverage import SETTLED
from ...state.table import Table
from ..contract.briefings import Period, Recently
from ..contract.messages import Expected
from ..live.forecast.track_record import PUBLISHED
from .group import Floats

FALSE_ALARM_RATE = 0.05
HISTORY_DAYS, SCORED_DAYS = 6 * 365, 84


def _a_year_before(day: date) -> date:
    return day.replace(year=day.year - 1, day=28 if (day.month, day.day) == (2, 29) else day.day)


def periods_of(counts: Floats, shares: Floats, day: date) -> dict[str, Period]:
    """From the daily figures up to `day`. Each is tested alone."""
    until, found = day - timedelta(1), {}
    new_year = until.replace(month=1, day=1)
    for name, first in (("7", day - timedelta(7)), ("28", day - timedelta(28)), ("year", new_year)):
        days = (day - first).days
        earlier = (
            map(_a_year_before, (first, until))
            if name == "year"
            else (first - timedelta(days), until - timedelta(days))
        )
        start, last = ((one - day).days for one in earlier)
        lag = -start - days
        test = change.compare(counts, shares, days=days, lag=lag)
        found[name] = Period(
            first=first,
            until=until,
            count=int(counts[-days:].sum()),
            before=int(counts[start : last + 1].sum()),
            change=("up" if test.ratio > 1 else "down")
            if test and test.p_value <= FALSE_ALARM_RATE
            else "within_noise",
            comparable=test is not None,
            p_value=float(f"{test.p_value:.3g}") if test else None,
            observed=round(float(shares[-days:].mean()), 3),
            observed_before=round(float(shares[start : last + 1].mean()), 3),
        )
    return found


def tested_together(regions: Mapping[str, dict[str, Period]]) -> None:
    """Among many regions some will seem to move, so a change must stand out further."""
    for name in ("7", "28", "year"):
        tested = [periods for periods in regions.values() if periods[name].comparable]
        kept = change.discoveries([periods[name].p_value or 0 for periods in tested], FALSE_ALARM_RATE)
        for periods in (periods for periods, stands in zip(tested, kept, strict=True) if not stands):
            periods[name] = msgspec.structs.replace(periods[name], change="within_noise")


def recently(stored: Table, counts: Floats, shares: Floats, day: date) -> Recently | None:
    published = {ago: PUBLISHED[day.toordinal() - ago].get(stored) for ago in range(1, SCORED_DAYS + 1)}
    scored = {ago: one for ago, one in published.items() if one and shares[-ago] >= SETTLED}
    if not scored:
        return None
    happened = counts[-np.array(list(scored))] > 0
    ours, constant = np.transpose([(one.p_event, one.p_constant) for one in scored.values()])
    weeks = [
        (counts[-ago:][:7].sum(), *one.intervals[1])
        for ago, one in scored.items()
        if ago % 7 == 0 and shares[-ago:][:7].min() >= SETTLED
    ]
    last = published[7]
    return Recently(
        days=len(scored),
        event_days=int(happened.sum()),
        stated_event_days=round(float(ours.sum()), 2),
        gain=round(float((scoring.log_scores(ours, happened) - scoring.log_scores(constant, happened)).sum()), 2),
        weeks=len(weeks),
        weeks_within=sum(bool(low <= count <= high) for count, low, high in weeks),
        last_week=Expected(last.totals[0][0] if last.totals else None, *last.intervals[1]) if last else None,
    )
